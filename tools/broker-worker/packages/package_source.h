// What a worker's slots share to get packages, and one task's way from a name to a fresh copy.
#pragma once

#include <atomic>

#include "packages/cache.h"
#include "packages/confinement.h"
#include "packages/repository.h"
#include "tree/scratch.h"

namespace warren::worker {

struct PackageSource {
    /// Checks the folders and the sandbox, and clears what crashed workers left.
    PackageSource(const PackageOptions& given, const Limits& limits);
    /// Apart, since gRPC starts threads and guards must be forked before any.
    void open_repository() {
        repository = Repository::open(options.repository, options.protection, options.bounds);
    }

    const PackageOptions& options;
    std::string task_prefix;
    Cache cache;
    std::unique_ptr<Repository> repository;
    std::atomic<bool> is_unavailable = false;
};

/// Its calls block, so they belong on a BackgroundJob.
class PackageCopy {
public:
    enum class Stage { needs_build, build_failed, ready };

    /// `folder` is the task's own, and does not exist yet.
    PackageCopy(PackageSource& source, std::string name, std::string folder)
        : source_(source), name_(std::move(name)), folder_(std::move(folder)) {}
    ~PackageCopy() { Cache::release(entry_); }

    /// Waits for as long as the repository is unavailable.
    void prepare(const std::stop_token& stop);
    /// Once the build that `prepare` asked for has run.
    void built(std::optional<BuildFailure> failure, const std::stop_token& stop);

    [[nodiscard]] Stage stage() const { return stage_; }
    /// Of the build, or of the task.
    [[nodiscard]] const TaskFolders& folders() const { return folders_; }
    [[nodiscard]] const std::optional<std::string>& revision() const { return revision_; }
    [[nodiscard]] const BuildFailure& build_failure() const { return build_failure_; }

private:
    void try_to_prepare(const std::stop_token& stop);
    /// Returns false if the cache's entry was not as it was filled.
    bool copy_out(const std::stop_token& stop);

    PackageSource& source_;
    std::string name_;
    std::string folder_;
    std::optional<tree::Scratch> scratch_;
    Cache::LockedEntry entry_;
    Stage stage_ = Stage::ready;
    TaskFolders folders_;
    std::optional<std::string> revision_;
    BuildFailure build_failure_;
};

}  // namespace warren::worker
