// One site's part in one lock. Sites come, go, freeze and die, and no server decides among them.
//
// The invariant: two sites whose modes conflict are never inside at once, and each exclusive holder's
// token is greater than all before it. Two mechanisms share the work. Lamport's algorithm (CACM 21(7),
// 1978) orders the requests, but needs to know all members and to hear from each. The ledger, a queue on
// the broker, says who the members are and lets a silent one be removed. A site
//
//   1. joins, in a ledger transaction that lists it, and greets the members that it finds there;
//   2. once all have answered, sends its request with its logical time;
//   3. has its turn when every member has spoken since, and no earlier request conflicts;
//   4. enters if it also has a lease in the ledger, and renews that for as long as it stays. A site that
//      joins an empty lock takes the lease at once; any other, in a second transaction at its turn;
//   5. appends its changes as one commit, and releases when the broker has confirmed it.
//
// Why it is safe. Transactions are serial, so of two members the later has met the earlier before it asks,
// and step 3 is Lamport's rule between them. A member drops out of that rule only by leaving or by
// eviction. One without a lease must read the ledger before it enters, and finds that it is out. One with
// a lease is evicted only after the lease has run out, and it has stopped by then on its own clock.
// warren-locks(7) lists what this assumes. machine_grants.cpp has the slots that outlive their lease, and
// machine_relay.cpp spares a crowd most of its messages.
#pragma once

#include "warren/algo/lock/lease.h"
#include "warren/algo/lock/revocation.h"

namespace warren::algo::locks {

namespace effect {

struct Broadcast {
    Message message;
};
/// If a probe reaches no queue, call `bounced`.
struct Send {
    SiteId site;
    Message message;
};
/// Call `appended` once the broker confirms it.
struct Append {
    std::variant<Renewal, Commit> entry;
};
/// Call `read_ledger` with all that the ledger holds, once no other site has a transaction open.
struct BeginTransaction {};
struct Granted {
    Token token;
};
struct Refused {
    enum class Why { busy, no_answer, kept_already };
    Why why;
};
/// The critical section has ended, and its changes are safe.
struct Released {};
/// Instead of Released, or unasked. A commit that was under way may have gone either way.
struct Lost {
    enum class Why {
        lease,
        broken,
        unlisted,  ///< only a ledger that was lost and begun anew can lack a holder
    };
    Why why = Why::lease;
};
struct Evicted {
    Identity who;
};
struct Revoked {
    std::vector<Revocation::Target> targets;
};

}  // namespace effect

using Effect =
    std::variant<effect::Broadcast, effect::Send, effect::Append, effect::BeginTransaction, effect::Granted,
                 effect::Refused, effect::Released, effect::Lost, effect::Evicted, effect::Revoked>;

/// Make any calls, then `step`, and carry out what it returns. Step again at `wake_at`.
class LockMachine {
public:
    enum class Wake { one, all };

    LockMachine(Identity who, LeaseTerms terms, ApplyDeltas apply_deltas);

    std::vector<Effect> step(Now now);
    [[nodiscard]] std::optional<Millis> wake_at() const { return wake_at_; }

    /// Only while `idle`. Leads to Granted or, after `timeout`, to Refused.
    void acquire(Mode mode, std::optional<Millis> timeout, Now now);
    /// Takes back a request that was not granted yet.
    void withdraw();
    /// Ends the critical section with its changes, and goes to sleep on `condition` if one is given.
    void release(std::string delta, std::optional<std::string> condition, Now now);
    /// Leaves as soon as it is idle. A critical section that was not released leaves no trace.
    void leave();
    /// Only while `idle`. Leads to Revoked.
    void revoke(Revocation revocation);

    /// Before the only `acquire` of a site that has a history, or keeps its slot.
    void set_purpose(Purpose purpose);
    /// Before the `release` that ends the run. The first ending stands, unless the lock is then lost.
    void end_run(Ending ending);
    /// Instead: nothing ran, so there is nothing to record or to keep.
    void skip_run();
    /// Once nothing runs under our site id any more: evicts or parks what it left in the snapshot, with
    /// no wait for its lease, and leaves. There is an `ending` if its command had started.
    void evict_dead_self(std::optional<Ending> ending);
    /// What is parked under our site's name, if anything.
    [[nodiscard]] std::optional<Request> parked_slot() const;
    /// While holding: a command with this key of --once starts or ends.
    void begin_once(const std::string& key);
    void end_once(const std::string& key);
    /// Those keys, if we have been evicted in our sleep: others may have run them meanwhile.
    [[nodiscard]] std::multiset<std::string> unguarded_once_keys() const {
        return was_evicted_asleep_ ? once_keys_ : std::multiset<std::string>();
    }

    void signal(const std::string& condition, Wake wake);
    /// The ids of our waits that a signal is meant for, as far as we know.
    [[nodiscard]] std::vector<Token> due_waits() const;
    /// While holding: takes the signal for this wait. False if it is not due after all.
    bool wake(Token wait_id);
    void cancel_wait(Token wait_id);

    /// Our inbox gets this lock's messages from now on.
    void connected(Now now);
    void disconnected();
    /// The broker is connected but of no use, so a request whose time is up waits for no answer.
    void expect_no_answer();
    void receive(const Message& message, Now now);
    void bounced(SiteId site, Now now);
    void appended(const std::variant<Renewal, Commit>& entry, Now now);
    /// Returns the snapshot to write, if any. Call `snapshot_written` once it is safe and is known to be the
    /// next.
    const Snapshot* read_ledger(std::vector<LedgerEntry> entries, Now now);
    void snapshot_written(Now now);
    /// An entry reached no queue, so the next transaction comes now.
    void ledger_missing() { needs_transaction_ = true; }

    [[nodiscard]] bool idle() const { return std::holds_alternative<Idle>(turn_); }
    [[nodiscard]] bool holding() const { return request() && request()->holding; }
    [[nodiscard]] Slot slot() const { return holding() ? request()->slot : no_slot; }
    /// Nothing of ours is under way, or in the snapshot unless it is parked.
    [[nodiscard]] bool at_rest() const;
    /// While holding: by then the user must have stopped.
    [[nodiscard]] Millis deadline() const { return lease_.deadline(); }
    /// While holding it is up to date.
    [[nodiscard]] const CommitLog& commit_log() const { return commit_log_; }
    [[nodiscard]] const Peers& peers() const { return peers_; }
    /// Those that must speak for us to get on.
    [[nodiscard]] std::set<MemberId> awaited_peers() const;
    /// Our state, as the next message would give it.
    [[nodiscard]] Message state() const;

private:
    struct Idle {};
    struct Waiting {
        Mode mode;
        Millis since;
        std::optional<Millis> give_up_at;
        /// Until then we wait past `give_up_at` to learn whether the lock is busy at all.
        Millis answer_by;
        /// Sent once we are a member, and every other member has answered our hello.
        std::optional<Request> request;
        /// The ledger has this slot as kept for us, so our turn has come whatever our peers say.
        std::optional<Slot> kept_slot;
        bool is_unanswered = false;
        /// Those who were sent `request`, unless it was broadcast.
        std::optional<std::set<MemberId>> told;
    };
    struct Holding {
        Request request;
    };
    /// The user is done, and the lock is ours until the broker has the commit.
    struct Committing {
        Request request;
        Commit commit;
        std::optional<Wait> wait;
    };
    /// The user is done, and the slot is yet to be parked.
    struct Keeping {
        Request request;
    };
    struct Revoking {
        Revocation revocation;
        Millis ask_at{};
    };
    using Turn = std::variant<Idle, Waiting, Holding, Committing, Keeping, Revoking>;

    struct Transaction {
        Millis began;
        /// Our turn had come before it began, so no commit can follow what it reads.
        bool at_our_turn;
        /// The membership for which it began has ended.
        bool obsolete = false;
        std::optional<Snapshot> snapshot;
        Renewal renewal;
        Millis sent{};
        std::vector<MemberId> evicted;
    };

    [[nodiscard]] bool is_member() const { return id_ != MemberId::none; }
    /// Our entry in Lamport's queue, if we have one.
    [[nodiscard]] const Request* request() const;
    [[nodiscard]] QueuePosition position() const { return {request()->time, id_}; }
    [[nodiscard]] bool our_turn() const;
    [[nodiscard]] bool needs_membership() const { return !idle() || !waits_.empty() || may_be_listed_; }
    [[nodiscard]] std::vector<Wait> all_waits() const;
    [[nodiscard]] bool log_is_long() const;
    bool is_due(Millis when, Now now);

    Message stamp(Message::Kind kind);
    void broadcast(Message message);
    void answer(const Message& message);
    void learn(Token token, const Head& head);
    void append_renewal(LeaseState state, Now now);

    void check_lease(Now now);
    void ask(Now now);
    void enter(Now now);
    void watch_peers(Now now);
    void give_up(Now now);
    void keep_lease(Now now);
    void depart(Now now);
    void end_turn();
    void end_section(std::optional<Commit> commit, std::optional<Wait> wait, Now now);
    void lose_membership(effect::Lost::Why why = effect::Lost::Why::lease);

    /// Whether a message about this request of ours may go to a few members, not to all.
    [[nodiscard]] bool may_direct(const Request& request, Millis within, Now now) const;
    void direct(MemberId id, Message message);
    void announce_request(Waiting& waiting, Now now);
    void spread_request(Waiting& waiting);
    void announce_release(const Request& ended, Message release, Now now);
    void note_broadcast(const Message& message, Now now);

    [[nodiscard]] bool wants_to_keep() const { return purpose_ && purpose_->keep != Purpose::Keep::never; }
    /// Whether a slot that is kept stays so, the way the run has gone.
    [[nodiscard]] bool keeps_slot() const;
    [[nodiscard]] Grant grant_for(const Waiting& waiting, Token token, Now now) const;
    [[nodiscard]] std::optional<Grant> current_grant() const;
    /// The peer whose run with our key of --once must be over before we ask.
    [[nodiscard]] std::optional<MemberId> rival() const;
    [[nodiscard]] bool may_revoke(const Member& member, Millis began) const;
    /// Puts the grant that is about to follow into our entry of the next snapshot.
    void announce_grant(Member& member, Now now);
    void begin_run(Grant grant, Now now);
    void park(Now now);
    void settle_former_self(Member& member) const;
    void find_own_slot();
    void pursue_revocation(Now now);

    Identity who_;
    LeaseTerms terms_;
    ApplyDeltas apply_deltas_;
    std::vector<Effect> effects_;
    std::optional<Millis> wake_at_;

    bool online_ = false;
    bool was_cut_off_ = false;
    /// After a broker's restart every inbox is missing for a while.
    Millis trust_bounces_from_{};
    bool needs_transaction_ = false;
    bool must_greet_ = false;
    std::optional<Millis> notify_at_;
    std::optional<Transaction> transaction_;

    MemberId id_{};
    /// A snapshot may list this site although we are no member.
    bool may_be_listed_ = false;
    Millis rejoin_from_{};
    bool leaving_ = false;
    std::optional<Renewal> departure_;
    Lease lease_;
    Peers peers_;

    LogicalTime clock_ = 0;
    LogicalTime last_broadcast_ = 0;
    /// When a release, ours or another's, last went to all.
    std::optional<Millis> release_broadcast_at_;
    /// Ours that went to one member, until all have heard of it.
    struct UnheardRelease {
        LogicalTime clock;
        Millis broadcast_by;
    };
    std::optional<UnheardRelease> unheard_release_;
    Turn turn_;
    Millis last_used_{};

    Token token_ = 0;
    Token granted_ = 0;
    Head latest_;
    CommitLog commit_log_;
    /// Roughly the bytes appended to the ledger since our last transaction.
    std::size_t log_weight_ = 0;
    Millis snapshot_at_{};
    /// When the broker confirmed a commit of ours that lies behind a much older snapshot.
    std::optional<Millis> late_commit_;

    std::vector<Wait> waits_;
    /// Waits from before an eviction. A signal may have passed them by, so they wake without taking one.
    std::set<Token> waits_before_eviction_;
    /// While holding: the signals as our commit will leave them, and the waits that took one.
    std::vector<Signal> signals_;
    std::set<Token> woken_;

    std::optional<Purpose> purpose_;
    /// Only with a purpose: it has been granted.
    bool has_entered_ = false;
    std::optional<Grant> grant_;
    /// The grant that we last sent to the ledger.
    std::optional<Grant> announced_;
    std::optional<Ending> ending_;
    std::multiset<std::string> once_keys_;
    bool has_slept_ = false;
    bool was_evicted_asleep_ = false;
};

}  // namespace warren::algo::locks
