#include "packages/folder_repository.h"

#include <fmt/core.h>
#include <unistd.h>

#include <cstring>

#include "tree/bundle.h"
#include "tree/bundle_writer.h"
#include "tree/folder.h"

namespace warren::worker {
namespace {

constexpr std::size_t most_known_packages = 10'000;

// A file that goes while we look is being replaced.
std::string stamp_of(const std::string& path, const tree::Bounds& bounds) try {
    return tree::scan(path, bounds).stamp;
} catch (const io::Failure& failure) {
    if (failure.code() == io::ExitCode::no_input && errno == ENOENT) throw Unavailable("");
    throw;
}

}  // namespace

FolderRepository::Location FolderRepository::locate(const std::string& name) const {
    const std::string root = tree::real_path(folder_);
    if (root.empty()) throw Unavailable(fmt::format("cannot read {}: {}", folder_, std::strerror(errno)));
    std::vector<std::string> candidates{name};
    for (const tree::BundleFormat& format : tree::bundle_formats())
        candidates.push_back(name + std::string(format.suffix));
    for (const std::string& candidate : candidates) {
        const std::string path = tree::real_path(fmt::format("{}/{}", root, candidate));
        struct stat status {};
        if (path.empty() && errno == EACCES) io::throw_errno(io::ExitCode::no_input, "cannot read it");
        if (path.empty() || stat(path.c_str(), &status) < 0) continue;
        if (!path.starts_with(root == "/" ? root : root + '/'))
            throw archive::NotFound(fmt::format("{} leads outside the repository", io::quote(candidate)));
        if (S_ISDIR(status.st_mode)) return {path, Form::folder};
        if (S_ISREG(status.st_mode)) return {path, Form::file};
    }
    throw archive::NotFound("there is no package " + io::quote(name));
}

std::string FolderRepository::hash_of(const Location& location, tree::Sink* sink,
                                      const std::stop_token& stop) const {
    if (location.form == Form::folder) {
        tree::Inspector inspector(bounds_, sink, stop);
        tree::read_folder(location.path, inspector);
        return inspector.finish().hash;
    }
    io::Sha256 hash;
    tree::read_blocks(io::open_for_reading(location.path).get(), location.path, [&](std::string_view bytes) {
        tree::check_stop(stop);
        hash.add(bytes);
    });
    return hash.finish();
}

// A package that is being written looks damaged for a moment.
std::string FolderRepository::read_steadily(const Location& location,
                                            const std::function<std::string()>& read) const {
    const std::string before = stamp_of(location.path, bounds_);
    try {
        return read();
    } catch (const io::Failure&) {
        if (before.empty() || before != stamp_of(location.path, bounds_)) throw Unavailable("");
        throw;
    }
}

std::string FolderRepository::resolve(const std::string& name, const std::stop_token& stop) {
    const Location location = locate(name);
    const std::string stamp = stamp_of(location.path, bounds_);
    std::unique_lock lock(mutex_);
    if (const auto known = known_.find(name); known != known_.end() && known->second.stamp == stamp)
        return known->second.hash;
    lock.unlock();
    std::string hash = read_steadily(location, [&] { return hash_of(location, nullptr, stop); });
    lock.lock();
    if (known_.size() >= most_known_packages) known_.clear();
    if (!stamp.empty()) known_[name] = {stamp, hash};
    return hash;
}

std::string FolderRepository::fetch(const std::string& name, const std::string& hash,
                                    const std::string& folder, const std::stop_token& stop) {
    const Location location = locate(name);
    return read_steadily(location, [&] {
        std::string root = folder;
        std::optional<tree::FolderWriter> writer;
        if (location.form == Form::folder) {
            writer.emplace(folder);
        } else {
            const io::Fd file = io::open_for_reading(location.path);
            root = tree::unpack(file.get(), folder, bounds_, tree::TopFolder::strip, stop);
        }
        if (hash_of(location, writer ? &*writer : nullptr, stop) == hash) return root;
        const std::lock_guard lock(mutex_);
        known_.erase(name);
        throw Unavailable("");
    });
}

}  // namespace warren::worker
