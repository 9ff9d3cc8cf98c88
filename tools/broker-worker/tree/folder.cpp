#include "tree/folder.h"

#include <dirent.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <climits>

#include "warren/io/base/sha256.h"

namespace warren::tree {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t copy_step = std::size_t{16} << 20U;
constexpr int new_file = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;

[[noreturn]] void cannot_read(const std::string& path) {
    io::throw_errno(io::ExitCode::no_input, "cannot read " + path);
}

[[noreturn]] void cannot_write(const std::string& path) {
    io::throw_errno(io::ExitCode::write_failed, "cannot write " + path);
}

io::Fd open_folder(const std::string& path) {
    io::Fd folder(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!folder) cannot_read(path);
    return folder;
}

void walk_below(int folder, const std::string& prefix, std::size_t depth,
                const std::function<void(const Found&)>& visit) {
    for (const std::string& name : names_in(folder, prefix)) {
        Found found{.path = prefix + name, .folder = folder, .name = name.c_str()};
        if (depth == max_depth)
            throw io::BadValue(fmt::format("{} is over {} folders deep", io::quote(found.path), max_depth));
        if (fstatat(folder, found.name, &found.status, AT_SYMLINK_NOFOLLOW) < 0) cannot_read(found.path);
        visit(found);
        if (S_ISDIR(found.status.st_mode)) walk_below(found.open().get(), found.path + '/', depth + 1, visit);
    }
}

std::uint64_t content_size(const struct stat& status) {
    return S_ISREG(status.st_mode) ? static_cast<std::uint64_t>(status.st_size) : 0;
}

// File times advance in ticks, on some file systems of whole seconds.
bool has_settled(const timespec& changed, std::chrono::system_clock::time_point now) {
    const auto time = std::chrono::seconds(changed.tv_sec) + std::chrono::nanoseconds(changed.tv_nsec);
    return now.time_since_epoch() - time > (changed.tv_nsec == 0 ? 2100ms : 100ms);
}

std::uint64_t copy_file(const Found& found, int root, const std::stop_token& stop) {
    const io::Fd from = found.open();
    const io::Fd to(openat(root, found.path.c_str(), new_file, found.status.st_mode & ACCESSPERMS));
    if (!to) cannot_write(found.path);
    std::uint64_t copied = 0;
    while (copied < content_size(found.status)) {
        check_stop(stop);
        // The first shares blocks where the file system can, and fails between two of them.
        ssize_t count = copy_file_range(from.get(), nullptr, to.get(), nullptr, copy_step, 0);
        if (count < 0) count = sendfile(to.get(), from.get(), nullptr, copy_step);
        if (count < 0) cannot_write(found.path);
        if (count == 0) break;
        copied += static_cast<std::uint64_t>(count);
    }
    const std::array<timespec, 2> times{found.status.st_atim, found.status.st_mtim};
    futimens(to.get(), times.data());
    return copied;
}

}  // namespace

std::vector<std::string> names_in(int folder, const std::string& path) {
    std::vector<std::string> names;
    alignas(dirent64) std::array<char, 8192> block;
    lseek(folder, 0, SEEK_SET);
    while (const ssize_t count = getdents64(folder, block.data(), block.size())) {
        if (count < 0) cannot_read(path);
        for (const char* next = block.data(); next < block.data() + count;) {
            const auto* entry = reinterpret_cast<const dirent64*>(next);
            const std::string_view name = entry->d_name;
            if (name != "." && name != "..") names.emplace_back(name);
            next += entry->d_reclen;
        }
    }
    std::sort(names.begin(), names.end());
    return names;
}

std::vector<std::string> names_in(const std::string& path) {
    return names_in(open_folder(path).get(), path);
}

std::string real_path(const std::string& path) {
    std::array<char, PATH_MAX> resolved;
    return realpath(path.c_str(), resolved.data()) != nullptr ? resolved.data() : "";
}

void make_folders(const std::string& path, mode_t mode) {
    for (std::size_t end = 0; end != std::string::npos;) {
        end = path.find('/', end + 1);
        if (mkdir(path.substr(0, end).c_str(), mode) < 0 && errno != EEXIST) cannot_write(path);
    }
    if (access((path + "/.").c_str(), W_OK) < 0) cannot_write(path);
}

io::Fd Found::open() const {
    io::Fd opened(openat(folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC));
    if (!opened) cannot_read(path);
    return opened;
}

std::string Found::link_target() const {
    std::array<char, PATH_MAX> target;
    const ssize_t length = readlinkat(folder, name, target.data(), target.size());
    if (length < 0) cannot_read(path);
    return {target.data(), static_cast<std::size_t>(length)};
}

void walk(const std::string& root, const std::function<void(const Found&)>& visit) {
    walk_below(open_folder(root).get(), "", 0, visit);
}

Scan scan(const std::string& root, const Bounds& bounds) {
    const auto now = std::chrono::system_clock::now();
    Scan result;
    io::Sha256 stamp;
    bool settled = true;
    const auto note = [&](const std::string& path, const struct stat& status) {
        settled = settled && has_settled(status.st_ctim, now);
        stamp.add(fmt::format("{} {} {} {} {}.{}/", path, status.st_dev, status.st_ino, status.st_size,
                              status.st_ctim.tv_sec, status.st_ctim.tv_nsec));
    };
    struct stat status {};
    if (stat(root.c_str(), &status) < 0) cannot_read(root);
    note(root, status);
    if (S_ISDIR(status.st_mode)) {
        walk(root, [&](const Found& found) {
            bounds.count(result.totals, content_size(found.status));
            note(found.path, found.status);
        });
    }
    if (settled) result.stamp = stamp.finish();
    return result;
}

void read_blocks(int file, std::string_view name, const std::function<void(std::string_view)>& take) {
    std::array<char, block_size> block;
    while (const ssize_t count = read(file, block.data(), block.size())) {
        if (count < 0) cannot_read(std::string(name));
        take({block.data(), static_cast<std::size_t>(count)});
    }
}

void read_folder(const std::string& root, Sink& sink) {
    walk(root, [&](const Found& found) {
        const mode_t mode = found.status.st_mode;
        if (S_ISDIR(mode)) return sink.begin({found.path, Kind::folder});
        if (S_ISLNK(mode)) return sink.begin({found.path, Kind::link, 0, found.link_target()});
        if (!S_ISREG(mode))
            throw io::BadValue(fmt::format("{} is a device, a pipe or a socket", io::quote(found.path)));
        sink.begin(
            {found.path, (mode & S_IXUSR) != 0 ? Kind::program : Kind::file, content_size(found.status)});
        read_blocks(found.open().get(), found.path, [&](std::string_view bytes) { sink.write(bytes); });
    });
}

Totals copy_folder(const std::string& from, const std::string& to, const std::stop_token& stop) {
    if (mkdir(to.c_str(), ACCESSPERMS) < 0) cannot_write(to);
    const io::Fd root = open_folder(to);
    Totals totals;
    walk(from, [&](const Found& found) {
        check_stop(stop);
        ++totals.entries;
        const mode_t mode = found.status.st_mode;
        const char* path = found.path.c_str();
        if (S_ISREG(mode)) totals.bytes += copy_file(found, root.get(), stop);
        if ((S_ISDIR(mode) && mkdirat(root.get(), path, ACCESSPERMS) < 0) ||
            (S_ISLNK(mode) && symlinkat(found.link_target().c_str(), root.get(), path) < 0)) {
            cannot_write(found.path);
        }
    });
    return totals;
}

Totals sync_folder(const std::string& root, const std::stop_token& stop) {
    Totals totals;
    walk(root, [&](const Found& found) {
        check_stop(stop);
        ++totals.entries;
        totals.bytes += content_size(found.status);
        if (S_ISREG(found.status.st_mode)) io::sync_file(found.open().get(), found.path);
    });
    return totals;
}

FolderWriter::FolderWriter(std::string root) : root_(std::move(root)) {
    if (mkdir(root_.c_str(), ACCESSPERMS) < 0) cannot_write(root_);
}

// Nothing that exists is opened or entered, so two spellings of one name cannot make a link a folder.
void FolderWriter::begin(const Entry& entry) {
    path_ = root_ + '/' + entry.path;
    file_.reset();
    if (entry.kind == Kind::folder) {
        if (mkdir(path_.c_str(), ACCESSPERMS) < 0) cannot_write(path_);
    } else if (entry.kind == Kind::link) {
        if (symlink(entry.target.c_str(), path_.c_str()) < 0) cannot_write(path_);
    } else {
        unlink(path_.c_str());
        file_.reset(open(path_.c_str(), new_file, entry.kind == Kind::program ? ACCESSPERMS : DEFFILEMODE));
        if (!file_) cannot_write(path_);
    }
}

}  // namespace warren::tree
