#include "packages/package_source.h"

#include <fmt/core.h>
#include <unistd.h>

#include "tree/folder.h"
#include "warren/io/base/tool.h"

namespace warren::worker {
namespace {

TaskFolders folders_in(const std::string& folder) {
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

PackageSource::PackageSource(const PackageOptions& given, const Limits& limits)
    : options(given), task_prefix(given.make_task_prefix()), cache(given.cache_folder(), given.cache_size) {
    tree::Scratch::sweep(task_prefix);
    cache.trim();
    if (!options.sandbox) return;
    const tree::Scratch trial(tree::Scratch::fresh_path(task_prefix));
    check_sandbox(folders_in(trial.path()), options, limits);
}

void PackageCopy::prepare(const std::stop_token& stop) {
    io::Backoff backoff(std::chrono::milliseconds(50), std::chrono::seconds(2));
    for (;; tree::pause_for(backoff.next(), stop)) {
        try {
            try_to_prepare(stop);
            if (source_.is_unavailable.exchange(false)) io::warn("the repository answers again");
            return;
        } catch (const Unavailable& trouble) {
            Cache::release(entry_);
            tree::check_stop(stop);
            if (*trouble.what() != '\0' && !source_.is_unavailable.exchange(true))
                io::warn(fmt::format("tasks wait for the repository: {}", trouble.what()));
        }
    }
}

void PackageCopy::try_to_prepare(const std::stop_token& stop) {
    revision_.reset();
    revision_ = source_.repository->resolve(name_, stop);
    entry_ = source_.cache.lock(*revision_, stop);
    if (entry_.manifest) {
        if (!copy_out(stop)) throw Unavailable("");
        return;
    }
    folders_ = {source_.repository->fetch(name_, *revision_, entry_.fresh_draft(), stop),
                entry_.fresh_draft()};
    if (!has_build_script(folders_.root)) return built(std::nullopt, stop);
    tree::make_folders(folders_.tmp, S_IRWXU);
    stage_ = Stage::needs_build;
}

void PackageCopy::built(std::optional<BuildFailure> failure, const std::stop_token& stop) {
    source_.cache.fill(entry_, folders_.root, std::move(failure), stop);
    if (!copy_out(stop)) throw_cache_changed();
}

bool PackageCopy::copy_out(const std::stop_token& stop) {
    const Cache::LockedEntry entry = std::exchange(entry_, {});
    if (entry.manifest->failure) {
        stage_ = Stage::build_failed;
        build_failure_ = *entry.manifest->failure;
        build_failure_.reason += fmt::format("; to build it again, remove {}", entry.folder);
        return true;
    }
    stage_ = Stage::ready;
    scratch_.emplace(folder_);
    folders_ = folders_in(folder_);
    if (mkdir(folders_.tmp.c_str(), S_IRWXU) < 0)
        io::throw_errno(io::ExitCode::write_failed, "cannot make " + folders_.tmp);
    try {
        if (tree::copy_folder(entry.package(), folders_.root, stop) == entry.manifest->totals) return true;
    } catch (const io::Failure& failure) {
        if (failure.code() != io::ExitCode::no_input) throw;
    }
    io::warn(fmt::format("{} is damaged, and will be fetched again", entry.folder));
    Cache::invalidate(entry);
    scratch_.reset();
    return false;
}

}  // namespace warren::worker
