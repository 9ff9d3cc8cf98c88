#include "packages/package_source.h"

#include <fmt/core.h>
#include <unistd.h>

#include "tree/background_job.h"
#include "tree/folder.h"
#include "warren/io/base/tool.h"

namespace warren::worker {
namespace {

std::string task_prefix_for(const PackageOptions& options) {
    const std::string folder = options.tmpdir.empty() ? io::temporary_folder() : options.tmpdir;
    tree::make_folders(folder, S_IRWXU);
    return tree::real_path(folder) + "/warren-task-";
}

// A service's user may have no home that it can write to.
std::string cache_folder_for(const PackageOptions& options) {
    if (!options.cache.empty()) return options.cache;
    if (const std::string caches = io::environment("XDG_CACHE_HOME"); !caches.empty())
        return caches + "/warren/packages";
    if (const std::string home = io::environment("HOME"); access(home.c_str(), W_OK) == 0)
        return home + "/.cache/warren/packages";
    std::string folder = fmt::format("{}/warren-cache-{}", io::temporary_folder(), geteuid());
    tree::make_folders(folder, S_IRWXU);
    if (!tree::hold_folder(folder, tree::Hold::shared))
        throw io::Failure(io::ExitCode::write_failed,
                          folder + " is another user's; give a --cache of your own");
    return folder;
}

Quarters quarters_in(const std::string& folder) {
    return {folder + "/package", folder + "/tmp"};
}

bool has_build_script(const std::string& root) {
    struct stat status {};
    return stat((root + "/build").c_str(), &status) == 0 && S_ISREG(status.st_mode);
}

[[noreturn]] void throw_cache_changed() {
    throw io::Failure(io::ExitCode::system, "it changed in the cache while it was copied");
}

}  // namespace

Supply::Supply(const PackageOptions& given)
    : options(given), task_prefix(task_prefix_for(given)), cache(cache_folder_for(given), given.cache_size) {
    tree::Scratch::sweep(task_prefix);
    cache.trim();
    if (!options.sandbox) return;
    const tree::Scratch trial(tree::Scratch::fresh_path(task_prefix));
    check_sandbox(quarters_in(trial.path()), options);
}

void PackageCopy::prepare(const std::stop_token& stop) {
    io::Backoff backoff(std::chrono::milliseconds(50), std::chrono::seconds(2));
    for (;; pause_for(backoff.next(), stop)) {
        try {
            try_to_prepare(stop);
            if (supply_.is_unavailable.exchange(false)) io::warn("the repository answers again");
            return;
        } catch (const Unavailable& trouble) {
            Cache::release(lease_);
            tree::check_stop(stop);
            if (*trouble.what() != '\0' && !supply_.is_unavailable.exchange(true))
                io::warn(fmt::format("tasks wait for the repository: {}", trouble.what()));
        }
    }
}

void PackageCopy::try_to_prepare(const std::stop_token& stop) {
    revision_.reset();
    revision_ = supply_.repository->resolve(name_, stop);
    lease_ = supply_.cache.lease(*revision_, stop);
    if (lease_.seal) {
        if (!copy_out(stop)) throw Unavailable("");
        return;
    }
    quarters_ = {supply_.repository->fetch(name_, *revision_, lease_.fresh_draft(), stop),
                 lease_.fresh_draft()};
    if (!has_build_script(quarters_.root)) return built(std::nullopt, stop);
    tree::make_folders(quarters_.tmp, S_IRWXU);
    stage_ = Stage::needs_build;
}

void PackageCopy::built(std::optional<BuildFailure> failure, const std::stop_token& stop) {
    supply_.cache.seal(lease_, quarters_.root, std::move(failure), stop);
    if (!copy_out(stop)) throw_cache_changed();
}

bool PackageCopy::copy_out(const std::stop_token& stop) {
    const Cache::Lease lease = std::exchange(lease_, {});
    if (lease.seal->failure) {
        stage_ = Stage::build_failed;
        build_failure_ = *lease.seal->failure;
        build_failure_.reason += fmt::format("; to build it again, remove {}", lease.folder);
        return true;
    }
    stage_ = Stage::ready;
    scratch_.emplace(folder_);
    quarters_ = quarters_in(folder_);
    if (mkdir(quarters_.tmp.c_str(), S_IRWXU) < 0)
        io::throw_errno(io::ExitCode::write_failed, "cannot make " + quarters_.tmp);
    try {
        if (tree::copy_folder(lease.package(), quarters_.root, stop) == lease.seal->totals) return true;
    } catch (const io::Failure& failure) {
        if (failure.code() != io::ExitCode::no_input) throw;
    }
    io::warn(fmt::format("{} is damaged, and will be fetched again", lease.folder));
    Cache::unseal(lease);
    scratch_.reset();
    return false;
}

}  // namespace warren::worker
