// Revisions, unpacked and built, in a folder that all workers of a user share. Each is a folder named
// by its hash, held shared to be copied and alone to be filled or evicted. Its manifest is written last.
#pragma once

#include <optional>

#include "tree/entry.h"
#include "warren/io/base/file.h"

namespace warren::worker {

struct BuildFailure {
    std::string reason;
    std::string log;
};

class Cache {
public:
    struct Manifest {
        tree::Totals totals;
        std::optional<BuildFailure> failure;
    };
    /// Without a manifest it is ours alone, empty, and ours to fill.
    struct LockedEntry {
        [[nodiscard]] std::string package() const { return folder + "/package"; }
        /// A new name each time, since the build of a killed worker may still be writing to its own.
        [[nodiscard]] std::string fresh_draft() const;

        std::string folder;
        io::Fd hold;
        std::optional<Manifest> manifest;
    };

    Cache(const std::string& folder, std::size_t capacity);

    /// Waits while someone else fills it.
    [[nodiscard]] LockedEntry lock(const std::string& hash, const std::stop_token& stop) const;
    /// Keeps `root` as the package, or else the failure, and evicts what has been unused longest.
    void fill(LockedEntry& entry, const std::string& root, std::optional<BuildFailure> failure,
              const std::stop_token& stop) const;
    /// Whoever locks it next fills it anew.
    static void invalidate(const LockedEntry& entry);
    /// Unlocks it, and removes what it left half filled.
    static void release(LockedEntry& entry);

    /// Removes what crashes left, and what is over the capacity and not in use.
    void trim() const;

private:
    std::string folder_;
    std::size_t capacity_;
};

}  // namespace warren::worker
