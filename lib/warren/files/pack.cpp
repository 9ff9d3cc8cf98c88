#include "warren/files/pack.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <cstring>
#include <future>

#include "warren/io/base/failure.h"

namespace warren::files {
namespace {

// A header is a letter, three numbers in hexadecimal, and a path.
struct HeaderField {
    std::size_t start;
    std::size_t digits;
};
constexpr HeaderField mode_field{1, 3};
constexpr HeaderField size_field{4, 12};
constexpr HeaderField path_field{16, 3};
constexpr std::size_t fixed_header_bytes = 19;
constexpr std::size_t least_bytes_for_a_thread = std::size_t{256} << 10U;
constexpr std::uint64_t writeback_bytes = std::uint64_t{16} << 20U;

[[noreturn]] void refuse_stream() {
    throw io::BadValue("its content is damaged");
}

std::uint64_t number_at(std::string_view header, HeaderField field) {
    std::uint64_t number = 0;
    const char* end = header.data() + field.start + field.digits;
    if (std::from_chars(header.data() + field.start, end, number, 16).ptr != end) refuse_stream();
    return number;
}

[[noreturn]] void refuse_unreadable(const std::string& name, int error) {
    throw io::BadValue(fmt::format("cannot read {}: {}", io::quote(name), std::strerror(error)));
}

std::uint64_t content_bytes(const struct stat& status) {
    return S_ISREG(status.st_mode) ? static_cast<std::uint64_t>(status.st_size) : 0;
}

std::string stamp_of(const struct stat& status) {
    return fmt::format("{} {} {} {}.{} {}.{};", status.st_dev, status.st_ino, status.st_size,
                       status.st_mtim.tv_sec, status.st_mtim.tv_nsec, status.st_ctim.tv_sec,
                       status.st_ctim.tv_nsec);
}

}  // namespace

Packer::Packer(std::filesystem::path root, const std::string& name) : root_(std::move(root)) {
    list(name, name.size(), path_inside(root_, name));
    for (const Entry& entry : entries_) {
        hash_.add(entry.header);
        if (S_ISREG(entry.status.st_mode)) hash_.add(stamp_of(entry.status));
    }
    stamp_ = hash_.finish();
}

// Links that go round in a circle end at the limit for a name.
void Packer::list(const std::string& name, std::size_t top_bytes, const std::filesystem::path& source) {
    struct stat status {};
    if (stat(source.c_str(), &status) < 0) refuse_unreadable(name, errno);
    if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
        throw io::BadValue(io::quote(name) + " is neither a file nor a folder");
    const std::string below = name.substr(std::min(top_bytes + 1, name.size()));
    std::string header =
        fmt::format("{}{:03x}{:012x}{:03x}{}", S_ISDIR(status.st_mode) ? 'd' : 'f',
                    status.st_mode & ACCESSPERMS, content_bytes(status), below.size(), below);
    size_ += header.size() + content_bytes(status);
    if (size_ > max_packed_bytes || entries_.size() == max_packed_entries) {
        throw io::BadValue(fmt::format("{} has more than {} or {} files; use a shared disk for that",
                                       io::quote(name.substr(0, top_bytes)),
                                       io::format_size(max_packed_bytes), max_packed_entries));
    }
    entries_.push_back({name, source, std::move(header), status});
    if (!S_ISDIR(status.st_mode)) return;

    std::error_code error;
    std::vector<std::filesystem::directory_entry> inside = entries_of(source, error);
    if (error) refuse_unreadable(name, error.value());
    std::ranges::sort(inside);
    for (const std::filesystem::directory_entry& each : inside) {
        const std::string inner = clean_name(name + '/' + each.path().filename().native());
        list(inner, top_bytes, each.is_symlink(error) ? path_inside(root_, inner) : each.path());
    }
}

std::string Packer::read(std::size_t bytes) {
    std::string piece;
    while (piece.size() < bytes && !entries_.empty()) {
        const Entry& entry = entries_.front();
        const std::uint64_t whole = entry.header.size() + content_bytes(entry.status);
        const std::size_t before = piece.size();
        if (taken_ < entry.header.size()) {
            piece.append(entry.header, taken_, bytes - before);
        } else {
            read_content(entry, piece, std::min<std::uint64_t>(bytes - before, whole - taken_));
        }
        taken_ += piece.size() - before;
        if (taken_ < whole) continue;
        entries_.pop_front();
        file_.reset();
        taken_ = 0;
    }
    hash_.add(piece);
    return piece;
}

void Packer::read_content(const Entry& entry, std::string& bytes, std::size_t count) {
    if (!file_) file_.reset(open(entry.source.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK));
    if (!file_) refuse_unreadable(entry.name, errno);
    const std::size_t before = bytes.size();
    bytes.resize(before + count);
    const ssize_t got = ::read(file_.get(), &bytes[before], count);
    struct stat now {};
    if (got < 0 || fstat(file_.get(), &now) < 0) refuse_unreadable(entry.name, errno);
    const timespec& changed = entry.status.st_mtim;
    if (got == 0 || now.st_size != entry.status.st_size || now.st_mtim.tv_sec != changed.tv_sec ||
        now.st_mtim.tv_nsec != changed.tv_nsec)
        throw io::BadValue(io::quote(entry.name) + " was changed while it was read");
    bytes.resize(before + static_cast<std::size_t>(got));
}

std::size_t Unpacker::header_bytes() const {
    return fixed_header_bytes + (header_.size() < fixed_header_bytes ? 0 : number_at(header_, path_field));
}

void Unpacker::write(std::string_view bytes) {
    // To hash takes as long as to write.
    auto hashed =
        std::async(bytes.size() < least_bytes_for_a_thread ? std::launch::deferred : std::launch::async,
                   [this, bytes] { hash_.add(bytes); });
    take_apart(bytes);
    hashed.get();
}

void Unpacker::take_apart(std::string_view bytes) {
    while (!bytes.empty()) {
        const std::string_view part = bytes.substr(0, file_ ? missing_ : header_bytes() - header_.size());
        bytes.remove_prefix(part.size());
        if (file_) {
            io::write_all(file_.get(), part, path_.native());
            // The disk works while the rest arrives, and not only at the sync.
            if (durability_ == Durability::synced &&
                missing_ / writeback_bytes != (missing_ - part.size()) / writeback_bytes)
                sync_file_range(file_.get(), 0, 0, SYNC_FILE_RANGE_WRITE);
            missing_ -= part.size();
        } else if (header_.append(part).size() == header_bytes()) {
            begin_entry();
        }
        if (!file_ || missing_ > 0) continue;
        if (durability_ == Durability::synced) io::sync_file(file_.get(), path_.native());
        file_.reset();
    }
}

void Unpacker::begin_entry() {
    const std::string header = std::exchange(header_, {});
    const std::string below = header.substr(fixed_header_bytes);
    const auto mode = static_cast<mode_t>(number_at(header, mode_field) & ACCESSPERMS);
    missing_ = number_at(header, size_field);
    if (below.empty() != (entries_ == 0) || ++entries_ > max_packed_entries) refuse_stream();
    path_ = below.empty() ? target_ : target_ / clean_name(below);
    bool is_made = false;
    if (header.front() == 'f') {
        file_.reset(open(path_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
        is_made = static_cast<bool>(file_);
    } else if (header.front() == 'd' && missing_ == 0) {
        is_made = mkdir(path_.c_str(), S_IRWXU) == 0;
        folders_.push_back(path_);
    } else {
        refuse_stream();
    }
    if (!is_made && !below.empty() && (errno == EEXIST || errno == ENOENT || errno == ENOTDIR))
        refuse_stream();
    if (!is_made) io::throw_errno(io::ExitCode::write_failed, "cannot write " + io::visible(path_.native()));
    // Some file systems have no modes. A folder stays open to its owner, who has yet to fill it.
    chmod(path_.c_str(), file_ ? mode : mode | S_IRWXU);
}

bool Unpacker::finish(std::string_view hash) {
    if (entries_ == 0 || file_ || !header_.empty() || hash_.finish() != hash) return false;
    if (durability_ == Durability::cached) return true;
    for (const std::filesystem::path& folder : folders_) io::sync_folder_of(folder / ".");
    return true;
}

}  // namespace warren::files
