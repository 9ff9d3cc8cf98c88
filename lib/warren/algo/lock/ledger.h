// What the broker keeps of a lock: one snapshot, and the renewals and commits appended since.
//
// A queue has no compare-and-set, so there are two ways to write. Any member may append at any time,
// which is cheap and needs no turn. A transaction, which one site at a time may run, folds all entries
// into the next snapshot and replaces them with it. Only a transaction admits or evicts a member.
//
// The invariant: `fold` gives the same state however often an entry is repeated, and also if a crash
// leaves replaced entries beside their snapshot. The highest generation and the highest count of renewals
// win, and a commit counts only if it names the current version as its parent.
#pragma once

#include <functional>
#include <string_view>
#include <variant>

#include "warren/algo/lock/grant.h"

namespace warren::algo::locks {

enum class LeaseState {
    unleased,  ///< may not enter without a transaction, so it is safe to evict at any time
    leased,    ///< may be inside until its lease runs out
    left,
};

/// As a count of renewals: the member's site has stopped, and has left its slot kept.
inline constexpr std::uint64_t final_renewal = std::uint64_t{1} << 62U;

/// The part of a member's entry that it changes by appending. The highest `renewals` wins.
struct Renewal {
    MemberId member{};
    SiteId site{};
    std::uint64_t renewals = 0;
    LeaseState state = LeaseState::unleased;
    /// The member uses no greater token.
    Token ceiling = 0;
    Millis wall{};
    std::optional<Grant> grant;
};

struct Member {
    struct Kept {
        Mode mode;
        Slot slot = no_slot;
    };

    Identity who;
    Millis lease{};
    Renewal latest;
    /// It holds the lock until it leaves or is revoked, whatever becomes of its lease.
    std::optional<Kept> kept;
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;

    [[nodiscard]] MemberId id() const { return latest.member; }
    [[nodiscard]] bool has_lease() const { return latest.state == LeaseState::leased; }
    [[nodiscard]] bool parked() const { return latest.renewals == final_renewal; }
    /// What a kept member would say that it holds.
    [[nodiscard]] Request kept_request() const;
};

struct Snapshot {
    std::uint64_t generation = 0;
    /// No former member had a greater token.
    Token floor = 0;
    std::vector<Member> members;
    Head head;
    /// The lock's variables at `head`. Opaque here.
    std::string data;
    History history;
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;

    [[nodiscard]] const Member* find(MemberId id) const;
    /// Removes the members that match, raises the floor over their tokens, moves their grants to the history,
    /// and returns their ids.
    std::vector<MemberId> evict(const std::function<bool(const Member&)>& matches);
};

/// What takes the place of a ledger that the broker has lost. All its tokens and generations were below
/// `floor`. It lists a stand-in for a holder from before, which the next holder has to wait out.
Snapshot snapshot_after_loss(Token floor, Millis lease, Millis wall);

using LedgerEntry = std::variant<Snapshot, Renewal, Commit>;

/// Applies deltas to data, in order.
using ApplyDeltas = std::string (*)(std::string_view data, const std::vector<std::string_view>& deltas);

/// The state that the entries stand for. Repeated and outdated entries change nothing, and neither
/// does a commit whose author was evicted before it arrived.
Snapshot fold(std::vector<LedgerEntry> entries, ApplyDeltas apply_deltas);

/// A site's copy of the variables: the data of a snapshot, and the commits since.
class CommitLog {
public:
    /// Ignored unless it follows the last one.
    void append(const Commit& commit);
    /// Starts again from a snapshot, and keeps the commits that follow it.
    void rebase(Head head, std::string data);

    [[nodiscard]] const Head& head() const { return commits_.empty() ? base_ : commits_.back().head; }
    [[nodiscard]] Token base_version() const { return base_.version; }
    [[nodiscard]] const std::string& data() const { return data_; }
    [[nodiscard]] const std::vector<Commit>& commits() const { return commits_; }

private:
    Head base_;
    std::string data_;
    std::vector<Commit> commits_;
};

}  // namespace warren::algo::locks
