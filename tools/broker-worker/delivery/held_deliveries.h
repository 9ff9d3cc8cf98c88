// The deliveries that this worker answers for, until each is released or handed back.
//
// The invariant: at every moment the broker has a message for each of our tasks, which goes back to the
// work queue if we die. At first that is the unacknowledged delivery. After a few seconds it is a copy in
// a holding queue, which outlasts both the connection and the broker's consumer_timeout; see
// scheduler/leases.h. Dying in the moment of a swap repeats a task, but nothing loses one.
//
// A guard process knows which copies count, and gives them back if we are killed.
//
// The broker limits what it sends us by count alone, so a supply meant for tiny tasks can bring large ones.
// Those wait on disk, and are read back a few at a time.
//
// When a node dies, a quorum queue does not take back what it gave to a cancelled consumer there. Such
// an orphan is swapped for a copy early, and until then we hand it back ourselves if we lose the broker.
#pragma once

#include <deque>

#include "delivery/consumers.h"
#include "delivery/holding_queue.h"
#include "warren/io/base/spool.h"
#include "warren/io/process/guard.h"
#include "warren/task/protocol.h"

namespace warren::worker {

class HeldDeliveries {
public:
    struct Handlers {
        /// A delivery was swapped or handed back, or a holding queue has settled.
        io::Callback on_change;
        /// The job's command must be dead by then.
        std::function<void(JobId, io::Instant)> on_deadline;
    };

    /// `guard` must have `remove_noted_queues` as its cleanup.
    HeldDeliveries(io::Loop& loop, const amqp::BrokerOptions& broker, amqp::Connection& connection,
                   Consumers& consumers, io::Guard& guard, HoldingQueue::Settings settings,
                   Handlers handlers);

    /// Each time the work queues are in reach. Their deliveries must come on `channel`.
    void open(amqp::Channel channel);
    /// Returns the jobs that are still ours. For any other, the calls below do nothing from now on.
    std::vector<JobId> on_lost();
    /// Removes the holding queues. What it cannot do within a moment is left to the guard.
    void close(const io::Callback& done);

    [[nodiscard]] bool empty() const { return held_.empty(); }
    /// A holding queue is too new to be removed.
    [[nodiscard]] bool is_settling() const;
    /// The orphans of an earlier connection are still being handed back.
    [[nodiscard]] bool is_recovering() const { return !orphans_.empty() || orphans_back_.messages() > 0; }
    /// With those that were just handed back, which a count of the queue may have missed.
    [[nodiscard]] std::vector<task::Key> keys() const;

    JobId take(const std::string& queue, amqp::Delivery delivery, ConsumerId consumer, task::Key key);
    [[nodiscard]] bool is_on_disk(JobId job) const;
    /// The task's message. Null once the job is no longer ours.
    [[nodiscard]] std::optional<std::string> body(JobId job) const;
    [[nodiscard]] Attempts attempts(JobId job) const { return held_.at(job).attempts; }
    [[nodiscard]] std::optional<io::Instant> deadline(JobId job) const { return held_.at(job).deadline; }

    /// For the copies made from now on.
    void note(JobId job, Attempts attempts) { held_.at(job).attempts = attempts; }
    /// The task has failed, and what is copied or handed back from now on is its next round.
    void begin_next_round(JobId job, const task::Result& failure);
    /// Makes a copy now. `done` comes once it is the one that a crash would return, or cannot be made.
    void record(JobId job, Attempts attempts, io::Callback done);

    /// The task is about to be released, so it no longer stands in the way of the next one.
    void return_credit(JobId job);
    /// It will not be released soon after all.
    void step_aside(JobId job);
    /// The task is done with.
    void release(JobId job);
    /// To the end of its queue, as a new message: a requeued one would look like a failed attempt.
    void hand_back(JobId job, Attempts attempts);

private:
    struct Held {
        /// `storing` waits for its first copy, and `leased` has no delivery from the work queue any more.
        enum class Stage { delivered, storing, leased };

        [[nodiscard]] amqp::Outgoing copy_for(const std::string& destination) const;

        std::string queue;
        /// Without its body.
        amqp::Delivery delivery;
        io::Spool::Item body;
        ConsumerId consumer;
        task::Key key;
        Attempts attempts;
        io::Instant since;
        Stage stage = Stage::delivered;
        std::optional<io::Instant> deadline;
        std::string notice_queue;
        task::SubmissionId submission{};
        io::Callback on_stored;
        bool uses_credit = true;
        bool is_returning = false;
    };

    HoldingQueue& holding_queue(const std::string& work_queue);
    void store(JobId job, Held& held);
    void on_effect(const lease::Effect& effect);
    void on_deadline(JobId job, Held& held, io::Instant deadline);
    void confirm_stored(JobId job);
    void retire(const std::string& work_queue);
    void tell_guard();
    io::Spool::Item spool(std::string body);
    void publish_back(JobId job);
    void publish_orphans();
    void hold_old();
    [[nodiscard]] bool is_orphan(const Held& held) const;

    io::Loop& loop_;
    const amqp::BrokerOptions& broker_;
    amqp::Connection& connection_;
    Consumers& consumers_;
    io::Guard& guard_;
    HoldingQueue::Settings settings_;
    Handlers handlers_;
    amqp::Channel channel_;
    amqp::Publisher hand_backs_;
    amqp::Publisher orphans_back_;
    io::Spool spool_;
    bool has_warned_of_spool_ = false;
    std::deque<Held> orphans_;
    std::vector<JobId> to_hand_back_;
    std::deque<std::pair<io::Instant, task::Key>> handed_back_;
    io::Timer review_;
    std::map<std::string, HoldingQueue> holding_queues_;
    std::map<std::string, HoldingQueueRemoval> removals_;
    std::map<JobId, Held> held_;
    std::int64_t last_job_ = 0;
};

}  // namespace warren::worker
