// Read, decide and replace, atomically, on a broker that has only queues.
//
// The queue has a single active consumer, so the broker lets one site in at a time and queues the rest.
//
//   1. We consume, and publish a blank marker, so that the queue has something to deliver. The first
//      delivery, whatever it is, tells us that we are the active consumer.
//   2. We publish a marker with our id, and read up to it: that is all that was appended before.
//   3. To write, we publish the replacement, and wait until it is both confirmed and delivered to us with
//      no other replacement before it. A site that was cut off may still have had one on its way.
//   4. We acknowledge what we read, and close the channel, which gives the replacement back to the queue.
//
// A crash before 4 leaves the old entries, perhaps beside the new snapshot, and `locks::fold` reads both
// alike. A transaction ends when it is destroyed, or with its connection.
#pragma once

#include "warren/site/broker_link.h"

namespace warren::site {

class LedgerTransaction {
public:
    enum class IfMissing { declare, read_nothing, fail };
    /// May destroy the LedgerTransaction, as may the callback of `replace`.
    using OnRead = std::function<void(std::vector<std::string> bodies)>;

    LedgerTransaction(BrokerLink& link, amqp::QueueSpec queue, IfMissing if_missing, OnRead on_read);
    LedgerTransaction(const LedgerTransaction&) = delete;
    ~LedgerTransaction();

    /// From inside OnRead: reads up to a new marker, and calls back with all the bodies again.
    void read_on(std::vector<std::string> bodies, OnRead on_read);
    /// `done` comes once the message is safe, and is known to be the first replacement of what we read.
    void replace(std::string_view body, io::Callback done);

private:
    enum class Phase { queueing, reading, read, writing };

    void begin(bool declare);
    void on_closed(const amqp::ChannelError& error);
    void on_delivery(amqp::Delivery& delivery);
    void send_marker();
    void on_marker();
    void finish_writing();

    BrokerLink& link_;
    amqp::QueueSpec queue_;
    IfMissing if_missing_;
    OnRead on_read_;
    io::Callback on_replaced_;
    amqp::Channel channel_;
    io::Timer settle_timer_;
    bool settled_ = false;
    std::string id_;
    Phase phase_ = Phase::queueing;
    std::vector<std::string> bodies_;
    std::vector<amqp::DeliveryTag> read_;
    std::vector<amqp::DeliveryTag> old_markers_;
    bool confirmed_ = false;
    bool read_back_ = false;
};

/// The members that a ledger lists. Throws as decode_ledger does.
std::vector<locks::Member> members_in(const std::string& queue, const std::vector<std::string>& bodies);

/// Throws Failure, with the queue's name, if one of them is no entry.
std::vector<locks::LedgerEntry> decode_ledger(const std::string& queue,
                                              const std::vector<std::string>& bodies);

}  // namespace warren::site
