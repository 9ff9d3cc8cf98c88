// Read, decide and replace, atomically, on a broker that has only queues.
//
// The queue has a single active consumer, so the broker lets one site in at a time and queues the rest.
//
//   1. We consume, and publish an early marker, so that the queue has something to deliver. The first
//      delivery, whatever it is, tells us that we are the active consumer.
//   2. We publish a second marker, and read up to it: that is all that was appended before. The early one
//      will do if it was never delivered before, since no other site can then have written behind it.
//   3. To write, we publish the replacement, and wait until it is both confirmed and delivered to us with
//      no other replacement before it. A site that was cut off may still have had one on its way.
//   4. We acknowledge what we read, and close the channel, which gives the replacement back to the queue.
//
// A crash before 4 leaves the old entries, perhaps beside the new snapshot, and `locks::fold` reads both
// alike. A transaction ends when it is destroyed, or with its connection.
#pragma once

#include "warren/io/loop/retry.h"
#include "warren/site/broker_link.h"

namespace warren::site {

class QueueTransaction {
public:
    /// May destroy the transaction, as may every other callback.
    using OnRead = std::function<void(std::vector<std::string> bodies)>;

    using Missing = std::function<void(const amqp::ChannelError&)>;

    QueueTransaction(BrokerLink& link, amqp::QueueSpec queue, OnRead on_read);
    QueueTransaction(const QueueTransaction&) = delete;
    ~QueueTransaction();

    /// Starts at no cost in round trips, unless the queue is missing, or the `exchange` if one is named.
    void begin(Missing on_missing, const std::string& exchange = {});
    /// Starts on a queue that may be missing, or that another site is just making.
    void make_queue_and_begin();
    /// After OnRead: reads up to a new marker, and calls back with all the bodies again.
    void read_on(std::vector<std::string> bodies, OnRead on_read);
    /// After an OnRead that found the queue empty: sees to it that the queue outlives a crash of the broker.
    void save_new_queue(const io::Callback& done);
    /// `done` comes once the message is safe, and is known to be the first replacement of what we read.
    void replace(std::string_view body, io::Callback done);

    /// The queue counts how often it has delivered what we read, and a policy may drop that at some count.
    /// So even a site that only looks should replace it.
    [[nodiscard]] bool counts_deliveries() const { return counts_deliveries_; }
    /// Calls on it are carried out before `replace`.
    [[nodiscard]] amqp::Channel& channel() { return channel_; }

private:
    enum class Phase { queueing, reading, read, writing };

    void await_queue(io::Instant give_up_at);
    void send_blank_marker();
    void try_another_node_later();
    [[nodiscard]] std::string marker_id(std::uint32_t number) const;
    [[nodiscard]] bool ends_reading(const amqp::Delivery& marker) const;
    void on_delivery(amqp::Delivery& delivery);
    void send_marker();
    void finish_writing();

    BrokerLink& link_;
    amqp::QueueSpec queue_;
    OnRead on_read_;
    io::Callback on_replaced_;
    amqp::Channel channel_;
    io::Retry blank_marker_;
    io::Retry queue_start_;
    amqp::Channel scratch_channel_;
    io::Timer settle_timer_;
    io::Timer long_wait_;
    io::Deferred second_marker_;
    std::string id_;
    /// The early one is number 0.
    std::uint32_t last_marker_ = 0;
    bool may_end_early_ = true;
    Phase phase_ = Phase::queueing;
    std::vector<std::string> bodies_;
    std::vector<amqp::DeliveryTag> read_;
    std::vector<amqp::DeliveryTag> old_markers_;
    /// Appended after our marker, and before our replacement.
    std::vector<std::string> overtakers_;
    bool counts_deliveries_ = false;
    bool confirmed_ = false;
    bool read_back_ = false;
};

}  // namespace warren::site
