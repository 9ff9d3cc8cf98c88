// A handle to an AMQP channel. No call blocks: calls are pipelined, and carried out in order.
// Once the channel or its connection has closed, calls do nothing and no pending callback comes.
#pragma once

#include <functional>
#include <memory>

#include "warren/amqp/message.h"
#include "warren/io/loop/loop.h"

namespace warren::amqp {

struct ChannelState;

struct Consumer {
    enum class Acks { manual, none };
    enum class Access { shared, exclusive };

    std::string queue;
    /// The most deliveries without an acknowledgement; 0 is no limit.
    std::uint16_t prefetch = 0;
    Acks acks = Acks::manual;
    Access access = Access::shared;
    Table arguments;
    std::function<void(Delivery&)> on_delivery;
    io::Callback on_started;
    /// The broker ended it, as when the queue is deleted. If empty, the connection is restarted.
    io::Callback on_cancelled;
};

enum class ConsumerTag : std::uint64_t {};

/// Copies name the same channel, which stays open until `close`. Every callback is optional.
class Channel {
public:
    using OnQueue = std::function<void(const QueueInfo&)>;
    using OnCount = std::function<void(std::uint32_t messages)>;
    using OnConfirm = std::function<void(Confirm)>;

    /// A channel that is closed.
    Channel() = default;
    explicit Channel(std::weak_ptr<ChannelState> state) : state_(std::move(state)) {}

    [[nodiscard]] bool is_open() const;
    /// The broker takes back what was not acknowledged.
    void close();

    void declare_queue(const QueueSpec& spec, OnQueue done = {});
    /// A passive declare: the channel closes if the queue is missing or another connection's.
    void inspect_queue(const std::string& name, OnQueue done);
    void purge_queue(const std::string& name, OnCount done = {});
    void delete_queue(const std::string& name, io::Callback done = {});
    void declare_exchange(const ExchangeSpec& spec, io::Callback done = {});
    /// A passive declare: the channel closes if the exchange is missing.
    void inspect_exchange(const std::string& name, io::Callback done);
    void bind(const std::string& queue, const std::string& exchange, const std::string& key,
              io::Callback done = {});
    void unbind(const std::string& queue, const std::string& exchange, const std::string& key,
                io::Callback done = {});

    ConsumerTag consume(Consumer consumer);
    /// Deliveries may still come until `done`.
    void cancel(ConsumerTag tag, io::Callback done = {});
    /// Acknowledgements of one turn of the loop leave as few frames as their order allows.
    void ack(DeliveryTag tag);
    /// Sends them now, ahead of whatever is called next.
    void flush_acks();

    /// The first call with `confirmed` puts the channel in confirm mode.
    void publish(const Route& route, const Properties& properties, std::string_view body,
                 OnConfirm confirmed = {});

private:
    std::weak_ptr<ChannelState> state_;
};

/// The broker forgets a delivery once it is acknowledged, so what came of it must be safe first. Pass
/// this as the callback of whatever makes it so: a sync, or a confirm. After a lost connection it does
/// nothing, and the delivery comes again.
struct PendingAck {
    void operator()() const { Channel(channel).ack(tag); }

    Channel channel;
    DeliveryTag tag{};
};

}  // namespace warren::amqp
