// The worker's subscriptions to its queues. A prefetch is fixed when a consumer starts, so to change
// how much the broker may send, the consumer is replaced.
#pragma once

#include <memory>
#include <vector>

#include "warren/amqp/connection.h"

namespace warren::worker {

class Consumers {
public:
    /// Kept for as long as a delivery takes up a slot and counts against its consumer's prefetch.
    using Share = std::shared_ptr<void>;
    /// Expires when the consumer that a delivery came through is cancelled.
    using Origin = std::weak_ptr<void>;
    using OnDelivery = std::function<void(const std::string& queue, amqp::Delivery&, Share, Origin)>;

    Consumers(io::Loop& loop, amqp::Connection& connection, const std::vector<std::string>& queues,
              amqp::QueueType type, OnDelivery on_delivery);

    /// Makes the queues that are missing. Nothing is delivered until it is asked for.
    void open(const amqp::Channel& channel, const io::Callback& done);
    void clear();
    [[nodiscard]] bool is_open() const { return channel_.is_open(); }
    /// Stops counting as a worker of these queues.
    void leave_presence() { presence_.close(); }

    /// For long tasks: as many more as there are free slots, and from the queues in turn.
    void ask_for_exactly(std::size_t count);
    /// For short tasks: a steady supply from each queue.
    void ask_for_supply(std::size_t prefetch);

    /// Answers once the broker has carried out all that was asked before: does any task wait?
    void look(std::function<void(bool tasks_wait)> answer);

private:
    struct Subscription {
        [[nodiscard]] std::size_t credit() const;

        std::string queue;
        amqp::ConsumerTag tag{};
        /// 0 if there is no consumer.
        std::size_t prefetch = 0;
        Share shares;
        std::shared_ptr<void> life;
    };

    void subscribe(Subscription& subscription, std::size_t prefetch);

    amqp::Connection& connection_;
    amqp::QueueType type_;
    OnDelivery on_delivery_;
    std::vector<Subscription> subscriptions_;
    amqp::Channel channel_;
    amqp::Channel presence_;
    io::Timer next_turn_;
    std::size_t turn_ = 0;
    std::size_t wanted_ = 0;
};

}  // namespace warren::worker
