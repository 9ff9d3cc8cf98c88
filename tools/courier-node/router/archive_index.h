// A router's index of a region's archive. It is in a temporary file, so memory does not grow with it.
#pragma once

#include "region/log_codec.h"
#include "warren/sqlite/database.h"

namespace warren::courier {

class ArchiveIndex {
public:
    using Seconds = std::chrono::sys_seconds;

    ArchiveIndex();

    /// In the order of the stream.
    void add(const EndedOrders& ended);
    [[nodiscard]] bool has(const algo::region::Finished& order) const;
    /// Nothing also if it ended before `since`.
    [[nodiscard]] std::optional<algo::region::Finished> find(std::uint64_t id_digest,
                                                             std::uint64_t exchange_digest,
                                                             Seconds since) const;
    /// Orders that ended before this may be missing.
    [[nodiscard]] Seconds whole_since() const { return whole_since_; }

private:
    sqlite::Database database_;
    Seconds whole_since_;
    Seconds latest_;
};

}  // namespace warren::courier
