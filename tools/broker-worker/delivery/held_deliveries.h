// The deliveries that this worker answers for, until each is released or handed back.
//
// The broker takes back a delivery that is held past its consumer_timeout. So one that grows old is
// swapped for a copy from a holding queue of our own, again and again. If we die, that queue
// dead-letters the copy to the work queue. The copy also carries the count of attempts.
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

enum class JobId : std::int64_t {};
enum class WorkQueues { on_one_node, maybe_replicated };

class HeldDeliveries {
public:
    /// `on_change` comes when a delivery from a work queue was swapped, a hand-back has ended, or a
    /// holding queue has settled.
    HeldDeliveries(io::Loop& loop, amqp::Connection& connection, amqp::Publisher& publisher,
                   io::Duration renew, WorkQueues work_queues, io::Callback on_change);

    /// Each time the connection has opened. Deliveries and their copies must come on `channel`.
    void open(amqp::Channel channel);
    /// The connection is lost, and all deliveries with it.
    std::vector<LostDeliveries> abandon();
    /// Removes the holding queues, unless something may be in them.
    void close();
    /// A holding queue is too new to be removed.
    [[nodiscard]] bool is_settling() const;

    JobId take(const std::string& queue, amqp::Delivery delivery, Consumers::Origin origin);
    [[nodiscard]] Attempts attempts(JobId job) const { return held_.at(job).attempts; }
    /// Whether it no longer counts against its work queue's prefetch.
    [[nodiscard]] bool is_copy(JobId job) const { return held_.at(job).copies > 0; }
    [[nodiscard]] bool empty() const { return held_.empty(); }
    /// How many it has ever taken.
    [[nodiscard]] std::int64_t taken() const { return last_job_; }

    /// For the copies made from now on.
    void note(JobId job, Attempts attempts) { held_.at(job).attempts = attempts; }
    /// Makes a copy now; `done` comes once it is the one that a crash would return.
    void write_down(JobId job, Attempts attempts, io::Callback done);

    /// The task is done with.
    void release(JobId job);
    /// To the end of its queue, as a new message: a requeued one would look like a failed attempt.
    void hand_back(JobId job, Attempts attempts);

private:
    struct Held {
        std::string queue;
        amqp::Delivery delivery;
        Consumers::Origin origin;
        Attempts attempts;
        io::Instant since;
        std::int64_t copies_sent = 0;
        std::int64_t copies = 0;
        io::Callback on_written;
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
