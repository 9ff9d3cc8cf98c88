// Copies finished orders from a region's state to its archive, a second stream, before they leave the
// state's window. Every courier and router does so, each at another backlog, so one usually does it alone.
#pragma once

#include "region/stream.h"
#include "warren/algo/region/state.h"

namespace warren::courier {

/// Some 3.5 million orders.
inline constexpr std::int64_t archive_bytes = std::int64_t{128} << 20U;

class ArchiveWriter {
public:
    ArchiveWriter(Runtime& runtime, const Region& region, algo::region::Incarnation incarnation);

    /// Call it at each turn. Returns the operation that tells the region of what the broker has confirmed.
    std::optional<algo::region::Archived> advance(const algo::region::State& state);
    /// The archive lacks what the state says that it has, so the next message takes the whole window.
    void start_over() { starts_over_ = true; }

private:
    void fail(const std::string& why);

    Stream stream_;
    std::size_t due_at_;
    bool starts_over_ = false;
    bool has_warned_ = false;
    io::Instant not_before_;
    /// Whether the message that we wrote last is unconfirmed.
    bool is_writing_ = false;
    std::optional<algo::region::Archived> confirmed_;
};

}  // namespace warren::courier
