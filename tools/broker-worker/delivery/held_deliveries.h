// The deliveries that this worker answers for, until each is released or handed back.
//
// The invariant: at every moment the broker has an unacknowledged message for each of our tasks, which
// goes back to the work queue if we die. The broker also takes back any delivery that is held past its
// consumer_timeout, so one that grows old is swapped for a copy, again and again:
//
//   1. We publish the copy to a holding queue of our own, which we consume.
//   2. The copy is delivered to us. It is a quorum queue, so by then the copy is stored.
//   3. We acknowledge the older delivery.
//
// If we die, the holding queue dead-letters the copy to the work queue. Dying between 2 and 3 repeats a
// task, but nothing loses one. The copy's headers carry the count of attempts.
//
// When a node dies, a quorum queue does not take back what it gave to a cancelled consumer there. Such
// an orphan is swapped for a copy early, and until then we hand it back ourselves if we lose the broker.
#pragma once

#include <map>

#include "delivery/consumers.h"
#include "delivery/holding_queue_recovery.h"
#include "scheduler/attempts.h"
#include "warren/amqp/publisher.h"

namespace warren::worker {

enum class WorkQueues { on_one_node, maybe_replicated };

class HeldDeliveries {
public:
    /// `on_change` comes when a delivery from a work queue was swapped, a hand-back has ended, or a
    /// holding queue has settled.
    HeldDeliveries(io::Loop& loop, amqp::Connection& connection, amqp::Publisher& publisher,
                   Consumers& consumers, io::Duration renew, WorkQueues work_queues, io::Callback on_change);

    /// Each time the connection has opened. Deliveries and their copies must come on `channel`.
    void open(amqp::Channel channel);
    /// The connection is lost, and all deliveries with it.
    std::vector<LostDeliveries> abandon();
    /// Removes the holding queues, unless something may be in them.
    void close();
    /// A holding queue is too new to be removed.
    [[nodiscard]] bool is_settling() const;

    JobId take(const std::string& queue, amqp::Delivery delivery, ConsumerId consumer);
    [[nodiscard]] Attempts attempts(JobId job) const { return held_.at(job).attempts; }
    [[nodiscard]] bool holds(JobId job) const { return held_.contains(job); }
    [[nodiscard]] bool empty() const { return held_.empty(); }

    /// For the copies made from now on.
    void note(JobId job, Attempts attempts) { held_.at(job).attempts = attempts; }
    /// Makes a copy now; `done` comes once it is the one that a crash would return.
    void record(JobId job, Attempts attempts, io::Callback done);

    /// The task no longer stands in the way of the next one. Later calls do nothing.
    void return_credit(JobId job);
    /// The task is done with.
    void release(JobId job);
    /// To the end of its queue, as a new message: a requeued one would look like a failed attempt.
    void hand_back(JobId job, Attempts attempts);

private:
    struct Held {
        std::string queue;
        amqp::Delivery delivery;
        ConsumerId consumer;
        Attempts attempts;
        io::Instant since;
        std::int64_t copies_sent = 0;
        std::int64_t copies = 0;
        io::Callback on_written;
        bool uses_credit = true;
    };

    struct HoldingQueue {
        explicit HoldingQueue(io::Loop& loop) : settling(loop) {}

        std::string name;
        io::Timer settling;
        bool is_settled = false;
        std::vector<JobId> waiting;
    };

    static amqp::Outgoing copy_of(const Held& held, const std::string& queue);
    HoldingQueue& holding_queue(const std::string& work_queue);
    void send_copy(JobId job, Held& held);
    void publish_copy(JobId job, const std::string& queue);
    void on_copy(const amqp::Delivery& copy);
    void renew_old();
    void await_renewal();
    [[nodiscard]] bool is_orphan(const Held& held) const;

    io::Loop& loop_;
    amqp::Connection& connection_;
    amqp::Publisher& publisher_;
    Consumers& consumers_;
    io::Duration renew_;
    WorkQueues work_queues_;
    io::Callback on_change_;
    io::Timer renewal_;
    amqp::Channel channel_;
    std::map<std::string, HoldingQueue> holding_queues_;
    std::map<JobId, Held> held_;
    std::int64_t last_job_ = 0;
};

}  // namespace warren::worker
