// A channel to a stream on the broker, and what is done when the broker closes it: the stream is opened
// again, an error that lasts is named, and one that is this node's moves the connection to the next.
#pragma once

#include "common/runtime.h"
#include "warren/algo/region/entry.h"
#include "warren/io/loop/retry.h"

namespace warren::courier {

class Stream {
public:
    /// Larger than any entry but a checkpoint, as region::Replica demands.
    static constexpr std::int64_t segment_bytes = std::int64_t{1} << 20U;

    struct Handlers {
        /// After an error: call `open` again.
        io::Callback on_retry;
        std::function<void(algo::region::Offset, const std::string& body)> on_message;
        /// Trying again would not help.
        std::function<void(const std::string& why)> on_unusable;
        /// Optional, for a missing permission. By default that ends the tool.
        std::function<void(const std::string& why)> on_forbidden;
    };

    Stream(Runtime& runtime, std::string name, std::int64_t retention_bytes, Handlers handlers);
    ~Stream() { channel_.close(); }

    /// Takes a new channel, and makes the stream if it is missing.
    void open();
    /// Once for each `open`.
    void read_from(const amqp::Field& position, std::uint16_t prefetch);
    void append(std::string_view body, amqp::Channel::OnConfirm confirmed = {});
    /// To a stream this only gives credit, and it costs the broker as much as a delivery: so do it seldom.
    void acknowledge();

    /// Says on standard error, once for each cause, that we are trying again.
    void name_trouble(const std::string& why);
    void end_trouble();
    void give_up(const std::string& why);
    [[nodiscard]] bool is_open() const { return channel_.is_open(); }

private:
    struct Trouble {
        io::Instant since;
        /// When it is time for the next node, counted from `since`.
        io::Duration next_move;
    };

    void on_error(const amqp::ChannelError& error);
    [[nodiscard]] bool is_name_too_long() const;

    Runtime& runtime_;
    std::string name_;
    std::int64_t retention_bytes_;
    Handlers handlers_;
    amqp::Channel channel_;
    std::vector<amqp::DeliveryTag> unacknowledged_;
    io::Retry retry_;
    std::optional<Trouble> trouble_;
    std::string named_;
};

}  // namespace warren::courier
