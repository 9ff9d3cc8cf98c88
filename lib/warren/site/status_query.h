// Who holds and who wants a group's locks. It changes nothing.
//
// Requests are not in the ledger, which lists only members. So it reads each ledger, probes the members,
// and orders their answers as they do themselves. One that stays silent and has a lease may be inside, and
// is shown as a holder, as is one whose slot is kept.
#pragma once

#include <map>
#include <set>

#include "warren/site/kept_list.h"
#include "warren/site/ledger_transaction.h"

namespace warren::site {

struct Party {
    locks::Identity who;
    locks::Millis since;
    locks::Mode mode;
    /// Only for a sleeper.
    std::string condition;
    /// It did not answer, and its lease says that it may hold the lock.
    bool silent = false;
    locks::Slot slot = locks::no_slot;
    /// No process holds it, and it stays until it is released.
    bool kept = false;
};

struct RunStatus {
    enum class State {
        ended,
        kept,  ///< ended, and its slot is kept
        running,
        silent,  ///< it did not answer, and may be running until its lease ends
    };

    locks::Identity who;
    locks::Grant grant;
    State state = State::ended;
};

struct LockStatus {
    [[nodiscard]] bool is_in_use() const {
        return lost || !holders.empty() || !waiters.empty() || !sleepers.empty();
    }

    std::string name;
    std::vector<Party> holders;
    /// These two are in the order in which they will be served.
    std::vector<Party> waiters;
    std::vector<Party> sleepers;
    /// By their tokens.
    std::vector<RunStatus> runs;
    bool runs_have_gap = false;
    /// The broker has lost its ledger.
    bool lost = false;
};

class StatusQuery {
public:
    /// Gets the locks by name. May destroy the StatusQuery.
    using Done = std::function<void(std::vector<LockStatus>)>;

    enum class Scope { named, group };

    /// With Scope::group it surveys the names in the group's index and kept list as well.
    StatusQuery(BrokerLink& link, std::set<std::string> names, Scope scope, Done done);

    /// Starts, or starts again on a new connection.
    void connected();
    void receive(const std::string& lock, const locks::Message& message);

private:
    struct Poll {
        /// Without its data. Nothing if the ledger is lost.
        std::optional<locks::Snapshot> snapshot;
        std::vector<locks::Member> silent;
        std::map<locks::MemberId, locks::Message> answers;
    };

    void read_kept_list();
    void read_next();
    void ask(const std::string& lock, std::optional<locks::Snapshot> snapshot);
    static void add_parties(LockStatus& status, const Poll& poll);
    static void add_runs(LockStatus& status, const Poll& poll);
    void next_round();
    void finish_if_answered();
    void finish();

    BrokerLink& link_;
    std::set<std::string> names_;
    Scope scope_;
    Done done_;
    std::set<std::string> unread_;
    std::variant<std::monostate, QueueTransaction, KeptList, LedgerReader> transaction_;
    std::map<std::string, Poll> polls_;
    std::size_t unanswered_ = 0;
    std::size_t round_ = 0;
    io::Timer timeout_;
};

}  // namespace warren::site
