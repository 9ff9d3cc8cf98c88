// Sites, their users and a broker, as one value that a test steps. Each link is a queue in each
// direction, so the test decides what happens next. What must never happen throws Violation.
#pragma once

#include <deque>
#include <stdexcept>

#include "warren/algo/lock/machine.h"

namespace sim {

using namespace warren::algo::locks;

struct Violation : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// One critical section. The data is a list of entries, "+TOKEN " for a put and "-TOKEN " for a take.
struct Job {
    enum class Work { look, put, take, revoke };
    Work work = Work::look;
    Mode mode;
    std::optional<Millis> timeout;
    /// Only for a site's one job, which is then a run.
    std::optional<Purpose> purpose;
    int exit = 0;
};

/// Faults that the protocol does not allow for, to show that the checks can fail.
enum class Bug {
    none,
    early_eviction,
    leases_ignored,
    no_greeting,
    tokens_forgotten,
    commits_dropped,
    no_signals,
    kept_ignored,
    slots_unheard,
    once_keys_unheard,
    grants_dropped,
    relayed_requests_dropped
};

class World {
public:
    struct Write {
        Snapshot snapshot;
    };
    struct EndVisit {
        bool wrote;
    };
    using Up = std::variant<effect::Broadcast, effect::Send, effect::Append, effect::BeginTransaction, Write,
                            EndVisit>;
    struct Confirm {
        std::uint64_t number;
        LedgerEntry entry;
    };
    using Down = std::variant<Message, SiteId, Confirm, std::vector<LedgerEntry>>;

    struct Site {
        enum class Doing { nothing, asking, inside, releasing, sleeping };

        LockMachine machine;
        SiteId id;
        LeaseTerms terms;
        /// Its clock's milliseconds in 1,000 real ones.
        int rate = 1000;
        Millis wall_offset{};
        std::vector<Job> jobs;
        Doing doing = Doing::nothing;
        Token token = 0;
        std::optional<Token> wait_id;
        std::string entry;
        /// Of a run: what its guard would report, and the member that it started as.
        std::optional<Ending> note;
        MemberId started_as{};
        bool open_at_broker = false;
        bool open_at_site = false;
        bool frozen = false;
        bool silent = false;
        /// As the first release, it neither takes relayed states nor passes them on.
        bool is_old = false;
        std::deque<Up> up;
        std::deque<Down> down;
        /// A digest of all that the lock machine was given. Equal histories mean equal machines.
        std::uint64_t history = 0;
    };

    explicit World(Bug bug = Bug::none) : bug_(bug) {}
    void add_site(LeaseTerms terms, std::vector<Job> jobs, int rate = 1000);

    [[nodiscard]] bool can_send(std::size_t site) const;
    [[nodiscard]] bool can_receive(std::size_t site) const;
    [[nodiscard]] bool can_act(std::size_t site) const;
    /// The broker handles the site's oldest frame.
    void send(std::size_t site);
    /// The site handles the broker's oldest frame, or finds its link closed, or connects.
    void receive(std::size_t site);
    /// The user's next move: ask, release or leave.
    void act(std::size_t site);
    void pass(Millis time);
    /// Until the next timer of a site that runs.
    [[nodiscard]] std::optional<Millis> until_timer() const;

    enum class Guard { survives, dies };
    void kill(std::size_t site, Guard guard);
    void freeze(std::size_t site) { sites_[site].frozen = true; }
    void silence(std::size_t site) { sites_[site].silent = true; }
    void close_at_broker(std::size_t site);
    /// What the site has sent may still arrive.
    void close_at_site(std::size_t site);
    /// The bits of `luck` say which unconfirmed entries are lost, and whether replaced ones come back.
    void restart_broker(std::uint64_t luck);
    void make_old(std::size_t site) { sites_[site].is_old = true; }
    void block_publishers() { blocked_ = true; }
    void jump_wall_clock(std::size_t site, Millis by) { sites_[site].wall_offset += by; }
    void time_out_sleep(std::size_t site);
    void heal(std::size_t site);

    /// Every user is done and gone, or asleep with nothing to take.
    [[nodiscard]] bool finished() const;
    /// Sleepers or kept slots stand in the way of all who wait.
    [[nodiscard]] bool needs_operator() const;
    /// Every run that started is in the history, and none that did not succeed is there as a success.
    void check_history() const;
    [[nodiscard]] std::uint64_t digest() const;
    [[nodiscard]] const std::vector<Site>& sites() const { return sites_; }
    [[nodiscard]] Millis now() const { return now_; }

    struct Counts {
        int grants = 0;
        int losses = 0;
        int evictions = 0;
        int wakeups = 0;
        int refusals = 0;
        int kept = 0;
        int revoked = 0;
        int deliveries = 0;
        int directed = 0;
    } counts;
    /// If set, gets a line for each effect.
    std::optional<std::string> trace;

private:
    struct Entry {
        std::uint64_t number;
        LedgerEntry entry;
        bool confirmed = false;
    };
    struct Hold {
        SiteId site;
        Mode mode;
        /// When its guard has ended it, in real time.
        Millis until;
        Slot slot = no_slot;
        /// It outlasts `until`, so long as nobody tries to break it.
        bool kept = false;
    };

    [[nodiscard]] Now clock(const Site& site) const;
    void step(Site& site);
    void note(const Site& site, const Effect& effect);
    void on_granted(Site& site, Token token);
    void check_grant(const Site& site, Token token);
    void check_once(const Site& site) const;
    void end_hold(const Site& site);
    void finish_job(Site& site);
    void append(Site& site, LedgerEntry entry);
    void deliver(Site& site, Message message);
    [[nodiscard]] std::vector<LedgerEntry> entries() const;
    void start_transaction();
    void end_transaction(std::size_t site);

    Bug bug_;
    Millis now_{};
    std::vector<Site> sites_;
    std::uint64_t next_id_ = 1;

    bool blocked_ = false;
    std::vector<Entry> ledger_;
    std::vector<Entry> replaced_;
    std::uint64_t next_entry_ = 1;
    std::vector<std::size_t> readers_;
    std::uint64_t read_up_to_ = 0;

    std::vector<Hold> holds_;
    /// Whether each run that started has succeeded.
    std::map<SiteId, bool> runs_;
    Token greatest_token_ = 0;
    /// What every later holder must find, and the entry that may follow it after an unanswered unlock.
    std::string data_;
    std::string doubtful_;
};

}  // namespace sim
