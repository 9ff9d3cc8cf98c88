// A folder in which the package NAME is the folder NAME, or a file such as NAME.zip.
// Each task looks at the times of all its files, and they are hashed again only after a change.
#pragma once

#include <functional>
#include <map>
#include <mutex>

#include "packages/repository.h"

namespace warren::worker {

class FolderRepository final : public Repository {
public:
    FolderRepository(std::string folder, const tree::Bounds& bounds)
        : folder_(std::move(folder)), bounds_(bounds) {}

    std::string resolve(const std::string& name, const std::stop_token& stop) override;
    std::string fetch(const std::string& name, const std::string& hash, const std::string& folder,
                      const std::stop_token& stop) override;

private:
    enum class Form { folder, file };
    struct Location {
        std::string path;
        Form form;
    };
    struct Known {
        std::string stamp;
        std::string hash;
    };

    [[nodiscard]] Location locate(const std::string& name) const;
    /// Copies a folder's entries to `sink`, which may be null.
    std::string hash_of(const Location& location, tree::Sink* sink, const std::stop_token& stop) const;
    std::string read_steadily(const Location& location, const std::function<std::string()>& read) const;

    std::string folder_;
    tree::Bounds bounds_;
    std::mutex mutex_;
    std::map<std::string, Known> known_;
};

}  // namespace warren::worker
