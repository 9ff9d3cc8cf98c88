// Keeps a router's index up with a region's archive, and knows when the index can be trusted.
#pragma once

#include "region/region_log.h"
#include "router/archive_index.h"

namespace warren::courier {

class ArchiveReader {
public:
    enum class Memory {
        loading,
        whole,
        doubtful,  ///< an order that is not found may have ended within the time to remember
    };

    ArchiveReader(Runtime& runtime, RegionLog& log, io::Duration remember);

    /// Call it each time the connection is made again.
    void reopen();
    /// What the state and the index know together. Call it before `find`, at each turn with orders.
    Memory check();
    [[nodiscard]] std::optional<region::Finished> find(std::uint64_t id_digest,
                                                       std::uint64_t exchange_digest) const;

private:
    void open();
    void receive(region::Offset offset, const std::string& body);
    void fail(const std::string& why);
    [[nodiscard]] ArchiveIndex::Seconds horizon() const;

    Runtime& runtime_;
    RegionLog& log_;
    io::Duration remember_;
    Stream stream_;
    std::optional<ArchiveIndex> index_{std::in_place};
    std::optional<region::Offset> last_offset_;
    std::size_t indexed_bytes_ = 0;
    /// Since when we have waited for a message, and whether we have asked for it to be written again.
    std::optional<io::Instant> waiting_since_;
    bool has_asked_ = false;
    /// Why the archive cannot be read, if it cannot.
    std::string failure_;
    io::Timer reopen_;
    bool has_warned_ = false;
};

}  // namespace warren::courier
