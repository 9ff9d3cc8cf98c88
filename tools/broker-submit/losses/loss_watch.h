// Makes the checks that a LossDetector needs. For each work queue, and only as far as tasks are missing:
//
//   1. count the tasks that wait;
//   2. call the roll of its workers, who must all answer;
//   3. read the client's notices: a worker that is gone may still have a lease;
//   4. probe a queue that seems empty, since one without a leader says so too;
//   5. let the results arrive that were on their way.
//
// Whatever cannot be told gives no verdict. To wait is better than to report a running task as lost.
#pragma once

#include <set>
#include <unordered_set>

#include "losses/loss_detector.h"
#include "warren/task/roll_call.h"

namespace warren::submit {

/// By their queue, and oldest first.
using AwaitedTasks = std::map<std::string, std::vector<task::Key>>;

class LossWatch {
public:
    struct Handlers {
        /// Those that the broker has confirmed, and that have no result.
        std::function<AwaitedTasks()> awaited;
        /// Answers after the deliveries that were under way.
        std::function<void(std::function<void(std::size_t)>)> count_results;
        std::function<void(const std::unordered_set<task::Key>&, const task::Result& stand_in)> on_lost;
    };

    LossWatch(io::Loop& loop, amqp::Connection& connection, Handlers handlers)
        : loop_(loop), connection_(connection), handlers_(std::move(handlers)), deadline_(loop) {}

    /// Makes the notice queue if it is missing. `done` comes unless the connection is lost.
    void check(const amqp::QueueSpec& notices, io::Callback done);
    void on_lost();
    /// Whether more checks may lead to a verdict.
    [[nodiscard]] bool has_suspects() const;

private:
    /// Of one queue.
    struct Check {
        Check() = default;
        Check(const Check&) = delete;
        ~Check() { channel.close(); }

        std::string queue;
        std::vector<task::Key> missing;
        std::size_t waiting = 0;
        std::optional<task::RollCall> roll_call;
        task::Roll roll;
        std::set<std::string> holding_queues;
        amqp::Channel channel;
    };
    struct Watched {
        LossDetector detector;
        io::Instant quiet_until;
    };

    /// Makes a callback that does nothing once the current check is over.
    template <typename Step>
    auto during_check(Step step);
    void find(const std::string& queue, std::function<void(const amqp::QueueInfo*)> next);
    void check_next_queue();
    void call_roll();
    void read_notices();
    void look_for_leases();
    void probe();
    void judge(std::size_t results_waiting);
    [[nodiscard]] std::string likely_cause() const;
    void end_without_suspects();

    io::Loop& loop_;
    amqp::Connection& connection_;
    Handlers handlers_;
    io::Timer deadline_;
    io::Callback done_;
    /// Empty if the broker does not let us have that queue.
    std::string notices_;
    AwaitedTasks unchecked_;
    std::shared_ptr<Check> check_;
    std::map<std::string, Watched> watched_;
};

}  // namespace warren::submit
