// A site on the loop: its link to the broker, and the locks that it has to do with at the moment. It
// passes each message to its lock, and drops a lock once nothing of ours is left in its ledger.
#pragma once

#include "warren/site/lock.h"
#include "warren/site/status_query.h"

namespace warren::site {

class LockManager {
public:
    /// Each is optional.
    struct Handlers {
        /// The first time that the broker is reached.
        io::Callback on_ready;
        Lock::Observer locks;
        /// If set, the site watches its group.
        std::function<void(const locks::Identity&)> on_joined;
        std::function<void(const locks::Identity&)> on_left;
        /// The connection has broken, and will be made again.
        std::function<void(const std::string& why)> on_lost;
    };
    enum class Departure { complete, cut_short };

    /// The settings must be complete.
    LockManager(io::Loop& loop, Settings settings, Handlers handlers);

    /// Throws BadValue for a bad name. A lock that is not in use goes when the loop next turns.
    Lock& lock(const std::string& name);
    [[nodiscard]] std::vector<std::string> held_by(Owner owner);
    /// One of the two callbacks comes, within a few seconds.
    void status(const std::optional<std::string>& name, amqp::Watchdog::OnTrouble on_trouble,
                StatusQuery::Done done);
    /// The last committed state, with no wait for a holder; nothing if the ledger is lost. One at a time.
    void read(const std::string& name, LedgerReader::Done done);
    /// Before a slot of this lock is kept: sees to it that `status` will find it. One at a time.
    void list_as_kept(const std::string& name, const io::Callback& done);
    /// Gives up all locks, with their uncommitted changes, and says goodbye within `timeout` (2 s).
    void leave(std::function<void(Departure)> done, std::optional<io::Duration> timeout = {});

    [[nodiscard]] amqp::Connection& connection() { return link_.connection(); }
    [[nodiscard]] const Settings& settings() const { return link_.settings(); }

private:
    struct Query {
        Query(io::Loop& loop, amqp::Connection& connection) : watchdog(loop, connection) {}

        amqp::Watchdog watchdog;
        std::optional<StatusQuery> status;
    };

    /// Runs `start` now if the broker is there, and on each new connection until `end_request`.
    void start_request(io::Callback start);
    void end_request();
    void on_open();
    void end_brief_stay();
    void on_lost();
    void receive(const LockMessage& in);
    void receive(const Presence& presence);
    void note_present(const locks::Identity& who);
    void note_gone(const locks::Identity& who);
    void sweep();
    void close(Departure departure);

    Handlers handlers_;
    BrokerLink link_;
    std::map<std::string, Lock> locks_;
    std::set<std::string> resting_;
    io::Deferred sweep_;
    std::list<Query> queries_;
    io::Callback start_request_;
    std::variant<std::monostate, LedgerReader, KeptList> request_;
    std::set<locks::SiteId> present_;
    std::function<void(Departure)> on_departed_;
    io::Timer timeout_;
    io::Timer brief_stay_;
};

}  // namespace warren::site
