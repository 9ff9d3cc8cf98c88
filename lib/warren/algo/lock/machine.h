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
// warren-locks(7) lists what this assumes.
#pragma once

#include "warren/algo/lock/lease.h"
#include "warren/algo/lock/peers.h"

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
    enum class Why { busy, no_answer };
    Why why;
};
/// The critical section has ended, and its changes are safe.
struct Released {};
/// Instead of Released, or unasked. A commit that was under way may have gone either way.
struct Lost {};
struct Evicted {
    Identity who;
};

}  // namespace effect

using Effect =
    std::variant<effect::Broadcast, effect::Send, effect::Append, effect::BeginTransaction, effect::Granted,
                 effect::Refused, effect::Released, effect::Lost, effect::Evicted>;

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
    /// Evicts what a dead process with our site id left in the snapshot, and leaves.
    void evict_dead_self();

    void signal(const std::string& condition, Wake wake);
    /// The ids of our waits that a signal is meant for, as far as we know.
    [[nodiscard]] std::vector<Token> due_waits() const;
    /// While holding: takes the signal for this wait. False if it is not due after all.
    bool wake(Token wait_id);
    void cancel_wait(Token wait_id);

    /// Our inbox gets this lock's messages from now on.
    void connected(Now now);
    void disconnected();
    void receive(const Message& message, Now now);
    void bounced(SiteId site, Now now);
    void appended(const std::variant<Renewal, Commit>& entry, Now now);
    /// Returns the snapshot to write, if any. Call `snapshot_written` once it is safe and is known to be the
    /// next.
    const Snapshot* read_ledger(std::vector<LedgerEntry> entries, Now now);
    void snapshot_written(Now now);

    [[nodiscard]] bool idle() const { return std::holds_alternative<Idle>(turn_); }
    [[nodiscard]] bool holding() const { return request() && request()->holding; }
    /// Nothing of ours is in the snapshot or under way.
    [[nodiscard]] bool at_rest() const;
    /// While holding: by then the user must have stopped.
    [[nodiscard]] Millis deadline() const { return lease_.deadline(); }
    /// While holding it is up to date.
    [[nodiscard]] const CommitLog& commit_log() const { return commit_log_; }
    [[nodiscard]] const Peers& peers() const { return peers_; }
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
    using Turn = std::variant<Idle, Waiting, Holding, Committing>;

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
    [[nodiscard]] std::set<MemberId> awaited_peers() const;
    [[nodiscard]] bool log_is_long() const;
    bool is_due(Millis when, Now now);

    Message stamp(Message::Kind kind);
    void broadcast(Message message);
    void answer(const Message& message);
    void learn(Token token, const Head& head);
    void append_renewal(LeaseState state, Now now);

    void check_lease(Now now);
    void ask();
    void enter(Now now);
    void watch_peers(Now now);
    void give_up(Now now);
    void keep_lease(Now now);
    void depart(Now now);
    void end_turn();
    void end_section(std::optional<Commit> commit, std::optional<Wait> wait, Now now);
    void lose_membership();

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
    Turn turn_;
    Millis last_used_{};

    Token token_ = 0;
    Token granted_ = 0;
    Head latest_;
    CommitLog commit_log_;
    /// Roughly the bytes appended to the ledger since our last transaction.
    std::size_t log_weight_ = 0;

    std::vector<Wait> waits_;
    /// Waits from before an eviction. A signal may have passed them by, so they wake without taking one.
    std::set<Token> waits_before_eviction_;
    /// While holding: the signals as our commit will leave them, and the waits that took one.
    std::vector<Signal> signals_;
    std::set<Token> woken_;
};

}  // namespace warren::algo::locks
