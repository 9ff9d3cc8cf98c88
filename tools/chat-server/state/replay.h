// Tells a client of the past, a page at a time. A replay covers what the history held when it was made;
// all that is later reaches the client live, so the two meet without a gap or a repeat.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "state/history.h"

namespace warren::chat {

using EventSink = std::function<void(const Event&)>;

/// Empty for what is no message.
std::optional<Message> message_of(const HistoryEntry& entry);

/// The messages of one room, for `connect --since`, `--last` and `--cursor`.
class RoomReplay {
public:
    struct Request {
        std::string room;
        Stamp since = 0;
        std::optional<std::uint64_t> last;
        /// What the client was told before.
        VectorClock seen;
    };
    static constexpr std::uint64_t max_last = 100'000;

    /// Both must outlive it.
    RoomReplay(const History& history, const algo::CausalBroadcast& broadcast, const Request& request);

    /// No message of the replay is older. It stands in for `last` if another server must finish.
    [[nodiscard]] Stamp since() const { return query_.since; }
    /// At least this many updates that were asked for are not here.
    [[nodiscard]] std::uint64_t missed() const { return missed_; }
    /// False once all has been told.
    bool tell_page(const EventSink& sink);

private:
    /// False if there are fewer.
    bool narrow_to_last(std::uint64_t count);
    [[nodiscard]] std::uint64_t count_missed(const algo::CausalBroadcast& broadcast,
                                             const VectorClock& seen) const;

    const History& history_;
    Position seen_;
    RoomQuery query_;
    std::uint64_t missed_ = 0;
};

/// All that happened while a client moved from one server to another.
class FailoverReplay {
public:
    /// `since` is when the client came; of a server that it has not heard of, it is told nothing older.
    FailoverReplay(const History& history, const algo::CausalBroadcast& broadcast, Position position,
                   Stamp since);

    /// False once all has been told.
    bool tell_page(const EventSink& sink);

private:
    [[nodiscard]] std::uint64_t missed(Origin origin, algo::CausalBroadcast::Mark mark) const;

    const History& history_;
    Position position_;
    Stamp since_;
    Index next_;
    Index end_;
    std::uint64_t expired_ = 0;
};

}  // namespace warren::chat
