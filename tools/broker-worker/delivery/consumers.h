// The worker's consumers, one for each of its queues, and through them how many tasks the broker may send.
//
// The worker should fetch no task that it cannot start, since that task could run elsewhere. But the only
// limit is a consumer's prefetch, which is fixed when the consumer starts. So each consumer has a credit:
// its prefetch, less its deliveries that are still in use. When the worker wants a number of tasks other
// than that, the consumer is replaced. In the usual case, one task ends and one more is wanted, the credit
// already fits, and the task's acknowledgement alone brings the next.
//
// With several queues, their tasks are counted first, and what is wanted is shared out by the QueueOrder.
// While all are empty, each is asked for all of it. The surplus that this may bring is handed back by the
// scheduler.
#pragma once

#include <vector>

#include "scheduler/scheduler.h"
#include "warren/amqp/connection.h"

namespace warren::worker {

/// Unique among all that this worker ever starts, on any connection.
enum class ConsumerId : std::uint64_t { none = 0 };

class Consumers {
public:
    using OnDelivery = std::function<void(const std::string& queue, amqp::Delivery&, ConsumerId)>;

    Consumers(io::Loop& loop, amqp::Connection& connection, const std::vector<std::string>& queues,
              amqp::QueueType type, const Scheduler& scheduler, OnDelivery on_delivery);

    /// Makes the queues that are missing. Nothing is delivered until it is asked for.
    void open(const amqp::Channel& channel, const io::Callback& done);
    void clear();

    /// Once for each delivery, when it is acknowledged or about to be.
    void return_credit(ConsumerId consumer);
    /// False once it is cancelled.
    [[nodiscard]] bool is_active(ConsumerId consumer) const;
    [[nodiscard]] bool consumes(const std::string& queue) const;
    /// A delivery whose credit was returned stays unacknowledged. The next request starts another consumer.
    void replace(ConsumerId consumer);

    void ask(const effect::Ask& ask);

    /// Answers once the broker has carried out all that was asked before: does any task wait?
    void check_queues(std::function<void(bool tasks_wait)> answer);

private:
    struct Subscription {
        [[nodiscard]] std::size_t credit() const { return prefetch - std::min(prefetch, in_use); }

        std::string queue;
        amqp::ConsumerTag tag{};
        /// 0 if there is no consumer.
        std::size_t prefetch = 0;
        std::size_t in_use = 0;
        ConsumerId id = ConsumerId::none;
        // As of the latest count: what its queue had, and how many of those are still to be taken.
        std::size_t waiting = 0;
        std::size_t share = 0;
    };

    void adjust();
    void count_tasks();
    void share_tasks();
    void subscribe(Subscription& subscription, std::size_t prefetch);
    void keep_queues_in_use();

    amqp::Connection& connection_;
    amqp::QueueType type_;
    const Scheduler& scheduler_;
    OnDelivery on_delivery_;
    std::vector<Subscription> subscriptions_;
    amqp::Channel channel_;
    io::Timer next_count_;
    io::Timer next_use_;
    std::uint64_t started_ = 0;
    std::size_t turn_ = 0;
    effect::Ask wanted_{};
    bool is_counting_ = false;
    /// The latest count found the queues empty, and nothing has come since.
    bool are_empty_ = false;
};

}  // namespace warren::worker
