// Gets tasks into their work queues, at least once. The broker drops a message for a missing queue, so a
// queue is made at its first use, and again if a task comes back because someone has deleted it. It also
// warns once of a queue that has no worker, or none with enough slots.
#pragma once

#include <map>

#include "warren/amqp/publisher.h"
#include "warren/task/roll_call.h"

namespace warren::submit {

class Sender {
public:
    /// With the reason, if the broker can never take the task.
    using Done = std::function<void(const std::optional<std::string>& refusal)>;

    Sender(io::Loop& loop, amqp::Connection& connection, amqp::QueueType type)
        : loop_(loop),
          connection_(connection),
          type_(type),
          publisher_(loop, connection),
          worker_check_(loop) {}

    /// Nothing leaves before this, nor between a lost connection and the next call.
    void open();
    void close() { is_open_ = false; }

    void send(const task::Task& task, Done done);
    /// Too much is unconfirmed.
    [[nodiscard]] bool is_busy() const;
    /// That, or a queue is still being made.
    [[nodiscard]] bool is_full() const { return parked_ > 0 || is_busy(); }

    /// Checks the queues that are not checked yet, without the usual pause for a worker to start.
    void check_for_workers(const io::Callback& done);
    /// Call it now and then. It warns of a queue whose tasks wait, and whose workers have all gone since.
    void watch_workers();
    /// A result has come for a task of this queue, so it has had a worker.
    void note_served(const std::string& queue);

private:
    struct PendingTask {
        amqp::Outgoing message;
        Done done;
    };
    struct Queue {
        enum class State { unknown, declaring, ready };
        State state = State::unknown;
        bool needs_worker_check = true;
        /// `lately` is since the last `watch_workers`.
        enum class Served { lately, earlier, warned_of } served = Served::lately;
        std::vector<PendingTask> pending_tasks;
        /// Of its largest task, and of the largest that was checked.
        std::uint32_t slots = 1;
        std::uint32_t checked_slots = 1;
    };

    static void warn_of_no_worker(const std::string& name, Queue& queue);
    void route(PendingTask pending);
    void declare(const std::string& name, Queue& queue);
    void check_slots(const io::Callback& done);

    io::Loop& loop_;
    amqp::Connection& connection_;
    amqp::QueueType type_;
    amqp::Publisher publisher_;
    io::Timer worker_check_;
    std::map<std::string, Queue> queues_;
    std::optional<task::RollCall> roll_call_;
    std::size_t parked_ = 0;
    bool is_open_ = false;
};

}  // namespace warren::submit
