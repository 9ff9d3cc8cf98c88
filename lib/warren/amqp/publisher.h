// Publishing with confirms. Until the broker has confirmed a message, it may be lost.
//
// A Publisher keeps each message until then, and sends it again after a lost connection or a refusal. So
// a message arrives at least once, and its sender acknowledges nothing before `done`. A message over the
// broker's size limit fails alone, without harm to its neighbours.
//
// `confirm_or_restart` is for a message that must share a channel with deliveries, to stay in order with
// them, and that its sender makes anew after a lost connection.
#pragma once

#include <deque>
#include <map>

#include "warren/amqp/connection.h"
#include "warren/io/loop/retry.h"

namespace warren::amqp {

struct Outgoing {
    Route route;
    Properties properties;
    std::string body;
};

class Publisher {
public:
    /// An exchange that a stranger has named may be gone, forbidden or full for good. Messages to it
    /// are `abandoned` if it is gone, and else `refused` after a while, in silence. With `several` queues,
    /// one that is full must not hold up the others, so its message comes back as `refused` at once.
    enum class Destination { ours, foreign, several };
    enum class Result { confirmed, unroutable, too_large, abandoned, refused };
    /// The message may be moved from, to publish it again.
    using Done = std::function<void(Result, Outgoing&)>;

    Publisher(io::Loop& loop, Connection& connection, Destination destination = Destination::ours);
    ~Publisher() { channel_.close(); }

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

    /// Optional: we lack the right to publish. Those messages are `abandoned`, or `refused` if `foreign`.
    Connection::OnChannelError on_forbidden;
    /// How long a `foreign` exchange may refuse a message. A quorum queue does while it chooses a leader.
    io::Duration patience = std::chrono::seconds(10);

private:
    struct Entry {
        Outgoing message;
        Done done;
        std::optional<io::Instant> first_refusal;
        bool has_lost_channel = false;
    };

    void send_waiting();
    void on_confirm(std::uint64_t serial, Confirm confirm);
    void on_refused(Entry entry);
    void on_channel_error(const ChannelError& error);
    void finish(Entry entry, Result result);

    Connection& connection_;
    Destination destination_;
    Channel channel_;
    io::Retry retry_;
    io::Timer pause_;
    io::Timer gathering_;
    std::deque<Entry> waiting_;
    std::map<std::uint64_t, Entry> in_flight_;
    std::uint64_t serial_ = 0;
    std::size_t bytes_ = 0;
    std::size_t largest_confirmed_ = 512;
    std::size_t size_limit_ = SIZE_MAX;
    bool has_warned_ = false;
};

/// Calls `done` if the broker accepts the message, and otherwise restarts the connection for this reason.
Channel::OnConfirm confirm_or_restart(Connection& connection, std::string why, io::Callback done = {});

}  // namespace warren::amqp
