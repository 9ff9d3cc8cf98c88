// What the history holds, in memory and on disk alike, and how readers ask for it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "state/model.h"

namespace warren::chat {

using UpdatePtr = algo::CausalBroadcast::UpdatePtr;

/// Beyond every index and time, also for SQLite, whose numbers are signed.
inline constexpr std::uint64_t unbounded = std::numeric_limits<std::int64_t>::max();

/// What a message is found by.
struct MessageKey {
    MessageId id;
    /// Its room's key. Empty for a private message and for a repeat, so that no search finds those.
    std::string room;
    Stamp time = 0;
};

struct HistoryEntry {
    Index index = 0;
    UpdatePtr update;
    /// Its stamp, but never ahead of our clock and never before that of the entry before it.
    Stamp dated = 0;
    std::optional<MessageKey> message;
};

/// The messages of a room with an index in [from, to) and a time in [since, until).
struct RoomQuery {
    enum class Order : std::uint8_t { oldest_first, newest_first };

    std::string room;  ///< Its key.
    Index from = 0;
    Index to = unbounded;
    Stamp since = 0;
    Stamp until = unbounded;
    Order order = Order::oldest_first;
};

/// As many entries as one turn of the loop should handle.
class HistoryPage {
public:
    [[nodiscard]] bool full() const { return entries_.size() >= max_entries || bytes_ >= max_bytes; }
    void add(HistoryEntry entry) {
        bytes_ += algo::CausalBroadcast::weight(*entry.update);
        entries_.push_back(std::move(entry));
    }
    std::vector<HistoryEntry> take() { return std::move(entries_); }

private:
    static constexpr std::size_t max_entries = 512;
    static constexpr std::size_t max_bytes = std::size_t{256} << 10U;

    std::vector<HistoryEntry> entries_;
    std::size_t bytes_ = 0;
};

}  // namespace warren::chat
