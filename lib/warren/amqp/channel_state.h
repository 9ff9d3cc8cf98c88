// What a channel is waiting for, and how the broker's frames answer it. Private to this folder.
#pragma once

#include <deque>
#include <map>

#include "warren/amqp/channel.h"
#include "warren/amqp/transport.h"

namespace warren::amqp {

struct ChannelState {
    using OnReply = std::function<void(const Method&)>;
    enum class Phase { open, closing, closed };
    enum class Settlement { pending, ack_due };

    struct Subscription {
        Consumer consumer;
        io::Callback on_stopped;
        bool started = false;
    };
    struct Unconfirmed {
        Channel::OnConfirm confirmed;
        /// A returned message has no number, so it is known by its content. 0 if it cannot be returned.
        std::size_t fingerprint;
        Confirm outcome = Confirm::accepted;
    };
    /// A message whose frames are still coming.
    struct Arrival {
        amqp_method_number_t method;
        ConsumerTag consumer{};
        Delivery delivery;
        std::uint64_t body_size = 0;
    };

    static std::size_t fingerprint(std::string_view key, const Properties& properties, std::string_view body);

    ChannelState(Transport& owner, ChannelNumber own_number, Connection::OnChannelError on_closed)
        : transport(owner), number(own_number), closed(std::move(on_closed)) {}

    /// Acknowledgements that were asked for earlier go first.
    template <typename Fields>
    void send(amqp_method_number_t id, const Fields& fields) {
        flush_acks();
        transport.send(number, id, fields);
    }
    template <typename Fields>
    void call(amqp_method_number_t id, const Fields& fields, amqp_method_number_t reply, OnReply done) {
        send(id, fields);
        replies[reply].push_back(std::move(done));
    }
    void flush_acks();
    void send_cancel(ConsumerTag tag);
    /// Drops every callback.
    void abandon(Phase next = Phase::closed);

    void on_method(const Method& method);
    void on_header(ContentHeader header);
    void on_body(std::string_view part);

    Transport& transport;
    ChannelNumber number;
    Connection::OnChannelError closed;
    Phase phase = Phase::open;
    std::map<amqp_method_number_t, std::deque<OnReply>> replies;
    std::map<ConsumerTag, std::shared_ptr<Subscription>> subscriptions;
    std::uint64_t consumers_made = 0;
    std::uint16_t prefetch = 0;
    std::map<DeliveryTag, Settlement> unsettled;
    std::vector<DeliveryTag> acks_due;
    /// Null until the channel is in confirm mode.
    std::optional<std::uint64_t> published;
    std::map<std::uint64_t, Unconfirmed> unconfirmed;
    std::optional<Arrival> arrival;

private:
    void on_close(const amqp_channel_close_t& close);
    void on_consumer_method(const Method& method);
    void on_confirm(std::uint64_t last, amqp_boolean_t multiple, Confirm outcome);
    void on_arrived(Arrival arrived);
};

}  // namespace warren::amqp
