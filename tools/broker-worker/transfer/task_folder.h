// The scratch folder of a task that moves files, and the cache from which those come that many tasks need.
#pragma once

#include <mutex>

#include "packages/cache.h"
#include "packages/options.h"
#include "tree/scratch.h"
#include "warren/files/store.h"

namespace warren::worker {

/// What a worker's slots share. Most workers never get a file, so no folder is made or checked until one
/// does, unless a flag has named it.
class Workspace {
public:
    /// Clears what crashed workers left.
    explicit Workspace(const PackageOptions& options);

    [[nodiscard]] std::string fresh_path() const { return tree::Scratch::fresh_path(prefix_); }
    const Cache& cache();

private:
    const PackageOptions& options_;
    std::string prefix_;
    std::mutex mutex_;
    std::optional<Cache> cache_;
};

/// Its calls block. They throw BadValue for what is the task's fault.
class TaskFolder {
public:
    TaskFolder(Workspace& workspace, std::string path) : workspace_(workspace), scratch_(std::move(path)) {}

    [[nodiscard]] const std::string& path() const { return scratch_.path(); }
    void fetch(const std::vector<task::File>& sent, files::Store& store, const std::stop_token& stop);
    /// Stores all of them or none.
    std::vector<task::File> give_back(const std::vector<std::string>& names, files::Store& store) const;

private:
    /// Returns false if the cache's entry was damaged.
    bool copy_from_cache(const task::File& file, const std::filesystem::path& target, files::Store& store,
                         const std::stop_token& stop);

    Workspace& workspace_;
    tree::Scratch scratch_;
};

}  // namespace warren::worker
