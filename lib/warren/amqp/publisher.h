// Keeps each message until the broker has confirmed it, and sends it again after a lost connection
// or a refusal. A message over the broker's size limit fails alone, without harm to its neighbours.
#pragma once

#include <deque>
#include <map>

#include "warren/amqp/connection.h"

namespace warren::amqp {

struct Outgoing {
    Route route;
    Properties properties;
    std::string body;
};

class Publisher {
public:
    enum class Result { confirmed, unroutable, too_large };
    /// The message may be moved from, to publish it again.
    using Done = std::function<void(Result, Outgoing&)>;

    Publisher(io::Loop& loop, Connection& connection)
        : connection_(connection), retry_(loop), gathering_(loop) {}

    /// Call it each time the connection has opened.
    void open();
    void publish(Outgoing message, Done done);
    /// What is published within `time` leaves together, and costs the broker one sync.
    void gather(io::Duration time);
    /// Forgets all messages, and calls nobody.
    void clear();

    [[nodiscard]] std::size_t messages() const { return waiting_.size() + in_flight_.size(); }
    [[nodiscard]] std::size_t bytes() const { return bytes_; }
    /// Known once a message was too large.
    [[nodiscard]] std::size_t size_limit() const { return size_limit_; }

private:
    struct Entry {
        Outgoing message;
        Done done;
    };

    void send_waiting();
    void on_confirm(std::uint64_t serial, Confirm confirm);
    void on_channel_error(const ChannelError& error);
    void finish(Entry entry, Result result);

    Connection& connection_;
    Channel channel_;
    io::Timer retry_;
    io::Timer gathering_;
    io::Backoff backoff_{std::chrono::milliseconds(50), std::chrono::seconds(2)};
    std::deque<Entry> waiting_;
    std::map<std::uint64_t, Entry> in_flight_;
    std::uint64_t serial_ = 0;
    std::size_t bytes_ = 0;
    std::size_t largest_confirmed_ = 512;
    std::size_t size_limit_ = SIZE_MAX;
    bool warned_of_refusal_ = false;
};

}  // namespace warren::amqp
