// The values that chat servers replicate, and the events that clients are told of.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "warren/algo/chat/causal_broadcast.h"

namespace warren::chat {

using Origin = algo::CausalBroadcast::Origin;
using Stamp = algo::CausalBroadcast::Stamp;
/// One client's stay in the network, across failovers. Never 0.
using SessionId = std::uint64_t;
using Index = algo::CausalBroadcast::Index;
using VectorClock = algo::CausalBroadcast::VectorClock;
/// How many of each server's updates a client has been told of.
using Position = algo::CausalBroadcast::Counts;

inline std::uint64_t count_at(const Position& position, Origin origin) {
    const auto found = position.find(origin);
    return found == position.end() ? 0 : found->second;
}

inline constexpr std::uint32_t protocol_version = 1;

inline constexpr Stamp stamps_per_second = 1'000'000;

inline Stamp stamps_in(std::chrono::nanoseconds span) {
    return static_cast<Stamp>(std::chrono::duration_cast<std::chrono::microseconds>(span).count());
}

inline Stamp wall_stamp() {
    return stamps_in(std::chrono::system_clock::now().time_since_epoch());
}

inline std::chrono::system_clock::time_point wall_time(Stamp stamp) {
    constexpr Stamp year_2200 = 7'258'118'400'000'000;
    return std::chrono::system_clock::time_point(std::chrono::microseconds(std::min(stamp, year_2200)));
}

struct Identity {
    SessionId session = 0;
    std::string nick;
    std::string login;
    std::string host;
};

/// Only its home writes this record; a failover hands that right on with a greater `epoch`.
struct User {
    Identity who;
    Origin home = 0;
    std::uint64_t epoch = 0;
    Stamp since = 0;  ///< When it took its nickname.
    std::string real_name;
    std::string away;
    std::vector<std::string> rooms;
    bool invisible = false;  ///< IRC's mode +i.
};

/// Names a message however often it is sent.
struct MessageId {
    SessionId session = 0;
    std::uint64_t number = 0;

    auto operator<=>(const MessageId&) const = default;
};

struct Message {
    /// `irc_tags` has no text, and is only for the IRC clients that are there.
    enum class Kind : std::uint8_t { plain, irc_message, irc_notice, irc_tags };

    [[nodiscard]] MessageId id() const { return {from.session, number}; }

    Identity from;
    std::uint64_t number = 0;
    std::string target;       ///< A room, or the recipient's nickname.
    SessionId recipient = 0;  ///< 0 for a room.
    std::string text;
    Kind kind = Kind::plain;
    Stamp time = 0;
    std::string tags;  ///< IRC's client-only tags, as they were written.
};

/// `before` lets a server retell the change to a client that missed it while failing over.
struct Presence {
    std::optional<User> before;
    std::optional<User> after;
    std::string reason;
};

struct Topic {
    std::string room;
    std::string text;
    Identity by;
    Stamp stamp = 0;
};

/// One server's users, in as many parts as they need.
struct Roster {
    bool opens = false;
    std::vector<SessionId> sessions;  ///< In the opening part: all of them.
    std::vector<Origin> asks;         ///< In the opening part: who should answer with theirs.
    std::vector<User> users;
    std::vector<Topic> topics;
};

using Payload = std::variant<std::monostate, Message, Presence, Topic, Roster>;

struct Change {
    enum class Kind : std::uint8_t {
        joined,    ///< `rooms[0]`
        parted,    ///< `rooms[0]`
        vanished,  ///< from `rooms[0]`, because of a `quit` that follows
        quit,      ///< for all who shared one of `rooms`
        renamed,   ///< to `text`
        moved,     ///< to another server
    };
    Kind kind = Kind::joined;
    Identity who;
    std::vector<std::string> rooms;
    std::string text;  ///< The reason, or the new nickname.
};

using Gap = algo::CausalBroadcast::Gap;

struct Event {
    std::variant<Message, Change, Topic, Gap> what;
    /// The update that it comes from, if any.
    Origin origin = 0;
    std::uint64_t count = 0;
    /// Set for news of the past: only clients that had arrived by then are told.
    std::optional<Stamp> happened;
};

}  // namespace warren::chat
