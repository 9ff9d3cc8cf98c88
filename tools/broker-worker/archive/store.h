// The archive on disk; broker-worker-archive(1) describes the format. Content is complete and synced
// before a package's history names it, and a history is replaced in one step, so reading needs no lock.
#pragma once

#include <mutex>
#include <vector>

#include "archive/revision.h"
#include "tree/bundle.h"
#include "warren/io/base/file.h"

namespace warren::archive {

class StoreReader {
public:
    static bool is_store(const std::string& folder);
    /// Refuses a format that it does not know.
    explicit StoreReader(std::string folder);

    /// Sorted.
    [[nodiscard]] std::vector<std::string> names() const;
    /// Oldest first, and never empty.
    [[nodiscard]] std::vector<Revision> history(const std::string& name) const;
    /// `which` is a number, the start of a hash, or empty for the newest.
    [[nodiscard]] Revision find(const std::string& name, const std::string& which = {}) const;
    [[nodiscard]] std::string metadata(const Revision& revision) const;
    [[nodiscard]] io::Fd open_content(const Revision& revision) const;

protected:
    [[nodiscard]] std::string history_path(const std::string& name) const;
    [[nodiscard]] std::string content_path(const std::string& hash, std::string_view suffix) const;

    std::string folder_;

private:
    [[nodiscard]] std::string read_history(const std::string& name) const;
};

/// The one writer of a store. Any thread may call it.
class Store final : public StoreReader {
public:
    /// Makes the store if `folder` is missing or empty, and clears what a crash left there.
    Store(const std::string& folder, const tree::Bounds& bounds, std::size_t keep);

    /// `expected_hash` is asked once the tar has ended.
    Revision add(const std::string& name, const tree::ByteSource& tar,
                 const std::function<std::string()>& expected_hash);
    Revision rename(const std::string& from, const std::string& to);
    Revision remove(const std::string& name);

private:
    Revision commit(const std::string& name, const tree::Summary& content, const std::string& draft);
    void remove_unused_content();

    tree::Bounds bounds_;
    std::size_t keep_;
    io::Fd sole_writer_;
    std::mutex changing_;
};

}  // namespace warren::archive
