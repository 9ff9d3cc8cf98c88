// One named lock of a site: runs a LockMachine on the broker, and shares it among the site's owners (its
// threads, say). The machine has one turn, so owners queue here and are given to it one at a time.
//
// Every call and every callback ends in `advance`. That steps the machine, carries out its effects, sets
// the timer, and only then tells the owners. So an owner may call again from inside a callback, and a
// callback may come before the call returns.
#pragma once

#include <list>

#include "warren/algo/lock/machine.h"
#include "warren/amqp/watchdog.h"
#include "warren/site/ledger_transaction.h"
#include "warren/site/variables.h"

namespace warren::site {

enum class Owner : std::uint64_t {};

enum class Result {
    done,       ///< locked, unlocked or woken
    timeout,    ///< after a wait, the lock is held again
    no_answer,  ///< a time-out that learnt nothing of the lock
    lost,
    kept_already,  ///< see `Lock::parked_slot`
};

class Lock {
public:
    using Done = std::function<void(Result)>;
    using OnRevoked = std::function<void(const std::vector<locks::Revocation::Target>&)>;
    enum class Access { read, write };
    enum class Direction { sent, received };

    /// Each is optional.
    struct Observer {
        std::function<void(const Lock&, Owner)> on_lost;
        /// `deadline` has changed, other than by a loss.
        std::function<void(const Lock&)> on_deadline;
        std::function<void(const locks::Identity&)> on_evicted;
        /// `peer` is the receiver of a message that is sent to one site.
        std::function<void(const Lock&, Direction, const locks::Message&, const locks::Identity* peer)>
            on_message;
        std::function<void(const Lock&)> on_rest;
    };

    Lock(BrokerLink& link, std::string name, const Observer& observer);

    /// Re-entrant. Throws BadValue if the owner holds it in a weaker mode.
    void acquire(Owner owner, locks::Mode mode, std::optional<io::Duration> timeout, Done done);
    // These throw BadValue unless the owner holds the lock, and all that change it need it exclusive.
    void release(Owner owner, Done done);
    /// Whatever the depth. The site leaves the lock as well, unless other owners have to do with it.
    void release_and_leave(Owner owner, Done done);
    void wait(Owner owner, const std::string& condition, std::optional<io::Duration> timeout, Done done);
    void signal(Owner owner, const std::string& condition, locks::LockMachine::Wake wake);
    Variables& variables(Owner owner, Access access);
    /// In that mode, or alone.
    void require_held(Owner owner, locks::Mode mode);

    /// Drops all owners without a word, and the changes of an open critical section.
    void leave();
    /// As LockMachine has them. The last drops all owners too.
    void set_purpose(locks::Purpose purpose);
    void end_run(locks::Ending ending) { machine_.end_run(ending); }
    void skip_run() { machine_.skip_run(); }
    void evict_dead_self(std::optional<locks::Ending> ending);

    /// While holding: false if another site's command with this key of --once is not over.
    bool begin_once(const std::string& key);
    void end_once(const std::string& key) { machine_.end_once(key); }
    /// After a wait: a key of ours that another site has taken over while we were out of reach.
    [[nodiscard]] std::optional<std::string> lost_once_key(Owner owner);

    /// Only while nobody here wants the lock.
    void revoke(locks::Revocation revocation, OnRevoked done);
    /// If the next transaction finds the ledger lost, it replaces it.
    void accept_loss() { intent_ = LedgerTransaction::Intent::accept_loss; }

    [[nodiscard]] const std::string& name() const { return name_; }
    /// 0 unless the owner holds it. Notices a lease that has just run out.
    [[nodiscard]] std::size_t depth(Owner owner);
    [[nodiscard]] locks::Token token() const { return token_; }
    [[nodiscard]] locks::Slot slot() const { return machine_.slot(); }
    /// What is kept under our site's name, as of our wait for the lock.
    [[nodiscard]] std::optional<locks::Request> parked_slot() const { return parked_slot_; }
    /// Of the latest loss.
    [[nodiscard]] locks::effect::Lost::Why why_lost() const { return why_lost_; }
    /// Nothing unless it is held.
    [[nodiscard]] std::optional<io::Instant> deadline() const;
    [[nodiscard]] locks::LogicalTime clock() const { return machine_.state().clock; }
    /// When its first snapshot was written.
    [[nodiscard]] std::optional<io::Instant> joined_at() const { return joined_at_; }
    [[nodiscard]] bool at_rest() const {
        return machine_.at_rest() && !current_ && queue_.empty() && sleepers_.empty();
    }

    void connected();
    void disconnected();
    void receive(const locks::Message& message);

private:
    struct Caller {
        Owner owner;
        locks::Mode mode;
        std::optional<io::Instant> deadline;
        Done done;
        std::size_t depth = 1;
        /// Set from the start of a wait until its signal is taken or given up.
        std::optional<locks::Token> wait_id;
        Result on_grant = Result::done;
    };
    enum class Stage { asking, holding, releasing };

    Caller& holder(Owner owner, Access access);
    void drop_owners();
    void end_section(std::optional<std::string> condition);
    void answer(Caller& caller, Result result);

    void advance();
    void serve_callers();
    void watch_broker(io::Instant deadline);
    void name_long_wait();
    void set_timer();
    void carry_out(const locks::effect::Broadcast& effect);
    void carry_out(const locks::effect::Send& effect);
    void carry_out(locks::effect::Append& effect);
    void carry_out(locks::effect::BeginTransaction);
    void carry_out(locks::effect::Granted effect);
    void carry_out(locks::effect::Refused effect);
    void carry_out(locks::effect::Released);
    void carry_out(locks::effect::Lost effect);
    void carry_out(const locks::effect::Evicted& effect);
    void carry_out(locks::effect::Revoked& effect);
    void on_read(LedgerTransaction::Contents contents);
    void advertise();
    /// Runs `action` and then advances, unless the Lock is gone by then.
    io::Callback then(io::Callback action);

    BrokerLink& link_;
    std::string name_;
    const Observer& observer_;
    locks::LockMachine machine_;
    io::Timer timer_;
    std::optional<io::Instant> timer_due_;
    amqp::Watchdog watchdog_;
    std::unique_ptr<LedgerTransaction> transaction_;
    LedgerTransaction::Intent intent_ = LedgerTransaction::Intent::use;
    std::optional<io::Instant> advertised_;
    std::optional<io::Instant> joined_at_;
    std::optional<io::Instant> name_wait_at_;
    std::string debugged_wait_;
    std::shared_ptr<bool> alive_ = std::make_shared<bool>();

    std::optional<Caller> current_;
    Stage stage_ = Stage::asking;
    std::list<Caller> queue_;
    std::list<Caller> sleepers_;
    std::deque<io::Callback> answers_;
    bool answering_ = false;
    OnRevoked on_revoked_;
    bool keeps_ = false;
    std::optional<locks::Request> parked_slot_;
    locks::effect::Lost::Why why_lost_{};

    locks::Token token_ = 0;
    std::optional<io::Instant> announced_deadline_;
    Variables variables_;
    bool variables_in_step_ = false;
};

}  // namespace warren::site
