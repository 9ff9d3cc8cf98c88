// The values of the lock protocol that warren-locks(7) describes: what sites say to each other.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace warren::algo::locks {

using Millis = std::chrono::milliseconds;
using Token = std::uint64_t;
using LogicalTime = std::uint64_t;
/// The number that tells a holder in Mode::Kind::slot from those beside it, from 1.
using Slot = std::uint32_t;
inline constexpr Slot no_slot = 0;
inline constexpr Slot max_slots = 10'000;

/// Safety rests on `steady` alone. `wall` is for display, and for deciding when to stop waiting.
struct Now {
    Millis steady{};
    Millis wall{};
};

/// Random, and one for each process.
enum class SiteId : std::uint64_t {};
/// One stay of a site at one lock: the generation of the snapshot that admitted it. Never used again.
enum class MemberId : std::uint64_t { none = 0 };

struct Identity {
    SiteId id{};
    std::string name;
    std::string host;
    std::uint32_t pid = 0;
};

struct Mode {
    enum class Kind { exclusive, shared, slot };

    Kind kind = Kind::exclusive;
    /// For Kind::slot: how many may hold at once.
    std::uint32_t slots = 0;

    bool operator==(const Mode&) const = default;
};

struct Request {
    LogicalTime time = 0;
    Mode mode;
    /// It has a time limit, so it must hear at once whether the lock is busy.
    bool urgent = false;
    bool holding = false;
    /// Wall time of the request, or of the grant once `holding`.
    Millis since{};
    /// Once `holding`. The first release takes no number.
    Slot slot = no_slot;
};

/// A caller asleep on a condition. `wait_id` is the token of the critical section that it ended.
struct Wait {
    std::string condition;
    Token wait_id = 0;
    Millis since{};
};

/// Wakes `count` of the waits that began before the critical section with this token.
struct Signal {
    std::string condition;
    Token token = 0;
    std::uint32_t count = 1;

    bool operator==(const Signal&) const = default;
};

/// The state after a commit. `version` is the token under which it was made.
struct Head {
    Token version = 0;
    std::vector<Signal> signals;
};

/// All changes of one critical section.
struct Commit {
    MemberId author{};
    Token parent = 0;
    Head head;
    std::string delta;
};

/// The state of another member, which had no waits and no keys of --once at that clock.
struct Relayed {
    MemberId member{};
    LogicalTime clock = 0;
    std::optional<Request> request;
    std::uint64_t renewals = 0;
};

/// Every message has its sender's whole state, so a later one makes up for any that was lost.
struct Message {
    enum class Kind { hello, request, reply, release, probe, notice, leave };

    [[nodiscard]] bool is_broadcast() const {
        return !is_directed && kind != Kind::reply && kind != Kind::probe;
    }

    Kind kind = Kind::notice;
    /// `none` from an observer, which only asks.
    MemberId from{};
    /// The member that a reply answers.
    MemberId to{};
    Identity sender;
    LogicalTime clock = 0;
    std::optional<Request> request;
    std::vector<Wait> waits;
    /// No holder that the sender knows of, the members in `gone` included, had a greater token.
    Token token = 0;
    Head head;
    Millis lease{};
    std::uint64_t renewals = 0;
    std::vector<MemberId> gone;
    /// In a hello: the members in the snapshot, so that one whose evictor died without a word finds out.
    std::vector<MemberId> listed;
    /// A confirmed commit, which saves the next holder a ledger transaction.
    std::optional<Commit> commit;
    /// What the sender holds is kept: it stays the sender's when the lease has run out.
    bool keeps = false;
    /// The keys of --once whose commands have let others in, by waiting on a condition.
    std::vector<std::string> once_keys;
    /// In a probe: this member is to stop what it does under the lock.
    MemberId breaks{};
    /// False of the first release, which ignores that.
    bool obeys_break = false;
    /// What the sender has heard, and not every member has.
    std::vector<Relayed> relayed;
    /// A request or release that goes to one member.
    bool is_directed = false;
    /// False of the first release, which must hear from each member itself.
    bool takes_relays = false;
};

}  // namespace warren::algo::locks
