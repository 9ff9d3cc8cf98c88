// What one member knows of the others at a lock: their places in Lamport's queue, and who is silent.
//
// Every message has its sender's whole state, so this is just the latest message of each peer. A peer that
// stands in our way and says nothing may be slow or dead, and we cannot tell which. So:
//
//   1. After a short silence we send it a probe.
//   2. If that bounces or gets no answer, we start a ledger transaction, which evicts a peer that has no
//      lease. That is safe even if it lives, since it cannot enter without reading the ledger.
//   3. A peer with a lease stays until a lease has passed on our clock since we learnt of its last renewal.
//      One whose slot is kept stays for good.
//
// An id is never used again, so a late message of an evicted peer is known for what it is, and dropped.
#pragma once

#include <map>
#include <set>

#include "warren/algo/lock/ledger.h"

namespace warren::algo::locks {

/// Whether a request in mode `mine` must wait for those `ahead` of it.
bool must_wait(Mode mine, const std::vector<Mode>& ahead);

/// A member's place in Lamport's total order.
struct QueuePosition {
    LogicalTime time;
    MemberId member;

    /// Behind every request.
    static QueuePosition last() { return {~LogicalTime{0}, MemberId::none}; }
    auto operator<=>(const QueuePosition&) const = default;
};

struct Peer {
    /// Exists while we wait for the peer. A message from it starts this again.
    struct Silence {
        Millis since{};
        /// It has spoken while we waited, so there is no hurry to ask again.
        bool spoke = false;
        std::optional<Millis> probed_at;
        bool bounced = false;
        /// A transaction found that it has a lease: only the end of its lease can remove it.
        bool protected_by_lease = false;
    };

    Identity who;
    LogicalTime clock = 0;
    std::optional<Request> request;
    std::vector<Wait> waits;
    /// It knows of us, and we have heard its clock since.
    bool acquainted = false;
    /// Its `request` holds until the peer is gone, and it need not speak for us to get on.
    bool kept = false;
    bool obeys_break = false;
    bool takes_relays = false;
    /// Not all have heard of its latest request or release, so we pass its state on.
    bool needs_relay = false;
    /// So it may stand in line again without our knowing.
    bool has_just_released = false;
    std::vector<std::string> once_keys;

    Millis lease{};
    std::uint64_t renewals = 0;
    /// When we learnt of that renewal. The peer sent it earlier, so its lease ends before ours + `lease`.
    Millis renewal_seen{};
    Millis renewal_wall{};
    bool has_lease = false;

    std::optional<Silence> silence;

    [[nodiscard]] bool holding() const { return request && request->holding; }
    [[nodiscard]] bool parked() const { return renewals == final_renewal; }
    [[nodiscard]] bool has_spoken() const { return clock > 0; }
    [[nodiscard]] Millis lease_end() const { return renewal_seen + lease; }
};

class Peers {
public:
    /// What the silence of the watched peers calls for.
    struct Alarm {
        std::vector<SiteId> probe;
        bool transaction = false;
        std::optional<Millis> next;
    };

    /// False if the sender is known to be gone.
    bool hear(const Message& message, MemberId self, Now now);
    /// Returns who it was, if it was a peer.
    std::optional<Identity> remove(MemberId id);
    /// Takes in a snapshot that we wrote. The snapshot that admits us says whom we must meet.
    /// Returns the peers that are no longer on it.
    std::vector<MemberId> read(const Snapshot& snapshot, MemberId self, Now now);
    void bounce(SiteId site);

    [[nodiscard]] std::vector<Relayed> to_relay() const;
    /// All of that has been broadcast.
    void note_relayed();

    [[nodiscard]] bool all_acquainted() const;
    [[nodiscard]] bool all_take_relays() const;
    [[nodiscard]] std::optional<MemberId> first_in_line() const;
    /// Who may stand right before a request at `position`, and the idle peers that owe it an answer. Of
    /// those that have just released it names the latest: that one either answers, or hands us the lock
    /// after the others have had their turns.
    [[nodiscard]] std::vector<MemberId> must_hear_of(QueuePosition position) const;
    /// Lamport's rule: every peer has spoken since our request, and none ahead of it conflicts. For a slot,
    /// those ahead must also have said which numbers they took.
    [[nodiscard]] bool admit(QueuePosition position, Mode mode) const;
    /// Peers that have spoken since we asked are in the way.
    [[nodiscard]] bool known_busy(std::optional<QueuePosition> position, Mode mode) const;
    /// The peers that should speak next for a request at `position` to get on.
    [[nodiscard]] std::set<MemberId> in_the_way(QueuePosition position, Mode mode) const;

    /// The lowest number that no holder has; `no_slot` in other modes.
    [[nodiscard]] Slot free_slot(Mode mode) const;
    /// A peer whose command has this key of --once, and is not over.
    [[nodiscard]] std::optional<MemberId> running_once(const std::string& key) const;

    /// Times the silence of exactly these peers.
    Alarm watch(const std::set<MemberId>& ids, Millis probe_timeout, Millis now);
    /// Whether a transaction that began at `began` may evict this member.
    [[nodiscard]] bool may_evict(const Member& member, Millis probe_timeout, Millis began) const;
    /// After that transaction: the suspects that are still here have a lease.
    void note_leased_suspects(Millis probe_timeout, Millis began);
    /// Silence while we were cut off ourselves says nothing.
    void forget_silences();
    /// We may have missed renewals, and a message-ttl may have taken them from the ledger as well.
    void count_leases_afresh(Millis now);

    [[nodiscard]] const std::map<MemberId, Peer>& all() const { return peers_; }

private:
    void hear_relayed(const Message& message, Now now);

    std::map<MemberId, Peer> peers_;
    /// A member up to this id is gone unless it is `listed_`. So are the `departed_`.
    MemberId read_up_to_{};
    std::set<MemberId> listed_;
    std::set<MemberId> departed_;
};

}  // namespace warren::algo::locks
