#include "warren/amqp/channel_state.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "warren/io/base/debug.h"

namespace warren::amqp {
namespace {

ConsumerTag consumer_tag_of(amqp_bytes_t digits) {
    return ConsumerTag{std::strtoull(text_of(digits).c_str(), nullptr, 10)};
}

Delivery delivery_of(const amqp_basic_deliver_t& fields) {
    return {DeliveryTag{fields.delivery_tag}, fields.redelivered != 0, text_of(fields.exchange),
            text_of(fields.routing_key)};
}

template <typename Item>
Item take_front(std::deque<Item>& items) {
    if (items.empty()) return {};
    Item front = std::move(items.front());
    items.pop_front();
    return front;
}

}  // namespace

std::size_t ChannelState::fingerprint(std::string_view key, const Properties& properties,
                                      std::string_view body) {
    std::size_t hash = 0;
    for (const std::string_view part :
         {key, body, std::string_view(properties.correlation_id), std::string_view(properties.message_id),
          std::string_view(properties.type)}) {
        hash = hash * 31 + std::hash<std::string_view>()(part);
    }
    return hash | 1U;
}

void ChannelState::flush_acks() {
    if (acks_due.empty()) return;
    const auto send_ack = [&](DeliveryTag tag, amqp_boolean_t multiple) {
        transport.send(number, AMQP_BASIC_ACK_METHOD,
                       amqp_basic_ack_t{static_cast<std::uint64_t>(tag), multiple});
    };
    const auto first_pending = std::find_if(unsettled.begin(), unsettled.end(), [](const auto& each) {
        return each.second == Settlement::pending;
    });
    if (first_pending != unsettled.begin()) send_ack(std::prev(first_pending)->first, 1);
    unsettled.erase(unsettled.begin(), first_pending);
    for (const DeliveryTag tag : acks_due) {
        if (unsettled.erase(tag) != 0) send_ack(tag, 0);
    }
    acks_due.clear();
}

void ChannelState::send_cancel(ConsumerTag tag) {
    const std::string digits = std::to_string(static_cast<std::uint64_t>(tag));
    send(AMQP_BASIC_CANCEL_METHOD, amqp_basic_cancel_t{.consumer_tag = bytes_of(digits)});
}

void ChannelState::abandon(Phase next) {
    phase = next;
    closed = nullptr;
    replies.clear();
    subscriptions.clear();
    acks_due.clear();
    unconfirmed.clear();
    arrival.reset();
}

void ChannelState::on_method(const Method& method) {
    if (method.id == AMQP_CHANNEL_CLOSE_METHOD) return on_close(method.as<amqp_channel_close_t>());
    if (method.id == AMQP_CHANNEL_CLOSE_OK_METHOD) return transport.forget_channel(number);
    if (phase != Phase::open) return;
    switch (method.id) {
    case AMQP_BASIC_DELIVER_METHOD: {
        const auto& fields = method.as<amqp_basic_deliver_t>();
        arrival = {method.id, consumer_tag_of(fields.consumer_tag), delivery_of(fields)};
        return;
    }
    case AMQP_BASIC_RETURN_METHOD:
        arrival = {.method = method.id,
                   .delivery = {.key = text_of(method.as<amqp_basic_return_t>().routing_key)}};
        return;
    case AMQP_BASIC_ACK_METHOD: {
        const auto& ack = method.as<amqp_basic_ack_t>();
        return on_confirm(ack.delivery_tag, ack.multiple, Confirm::accepted);
    }
    case AMQP_BASIC_NACK_METHOD: {
        const auto& nack = method.as<amqp_basic_nack_t>();
        return on_confirm(nack.delivery_tag, nack.multiple, Confirm::refused);
    }
    case AMQP_BASIC_CONSUME_OK_METHOD:
    case AMQP_BASIC_CANCEL_OK_METHOD:
    case AMQP_BASIC_CANCEL_METHOD:
        return on_consumer_method(method);
    default:
        if (const OnReply done = take_front(replies[method.id])) done(method);
    }
}

void ChannelState::on_close(const amqp_channel_close_t& close) {
    const ChannelError error{ChannelError::Code{close.reply_code}, text_of(close.reply_text)};
    io::debug("the broker answers: {}", text_of(close.reply_text));
    const Connection::OnChannelError report = std::move(closed);
    transport.send(number, AMQP_CHANNEL_CLOSE_OK_METHOD, amqp_channel_close_ok_t{});
    transport.forget_channel(number);
    abandon();
    if (report) report(error);
}

// A queue, not the channel, sends these, so they may overtake other replies. Each starts with its tag.
void ChannelState::on_consumer_method(const Method& method) {
    const auto found = subscriptions.find(consumer_tag_of(method.as<amqp_bytes_t>()));
    if (found == subscriptions.end()) return;
    const std::shared_ptr<Subscription> subscription = found->second;
    const Consumer& consumer = subscription->consumer;
    if (method.id == AMQP_BASIC_CONSUME_OK_METHOD) {
        subscription->started = true;
        if (subscription->on_stopped) send_cancel(found->first);
        if (consumer.on_started) consumer.on_started();
        return;
    }
    subscriptions.erase(found);
    if (subscription->on_stopped) return subscription->on_stopped();
    if (consumer.on_cancelled) return consumer.on_cancelled();
    transport.end(
        {TransportError::Kind::passing, "the queue " + consumer.queue + " was deleted, or its node is down"});
}

void ChannelState::on_confirm(std::uint64_t last, amqp_boolean_t multiple, Confirm outcome) {
    // Looked up anew each time, since a callback may publish or close.
    for (;;) {
        const auto next = multiple != 0 ? unconfirmed.begin() : unconfirmed.find(last);
        if (next == unconfirmed.end() || next->first > last) return;
        const Unconfirmed message = std::move(unconfirmed.extract(next).mapped());
        if (message.confirmed) message.confirmed(outcome == Confirm::accepted ? message.outcome : outcome);
    }
}

void ChannelState::on_header(ContentHeader header) {
    if (!arrival) return;
    arrival->delivery.properties = std::move(header.properties);
    arrival->body_size = header.body_size;
    on_body({});
}

void ChannelState::on_body(std::string_view part) {
    if (!arrival) return;
    // RabbitMQ takes no larger message. Growing in steps would need half as much again.
    constexpr std::uint64_t largest_body = std::uint64_t{512} << 20U;
    if (!part.empty()) arrival->delivery.body.reserve(std::min(arrival->body_size, largest_body));
    arrival->delivery.body += part;
    if (arrival->delivery.body.size() >= arrival->body_size)
        on_arrived(*std::exchange(arrival, std::nullopt));
}

void ChannelState::on_arrived(Arrival arrived) {
    Delivery& delivery = arrived.delivery;
    if (arrived.method == AMQP_BASIC_RETURN_METHOD) {
        const std::size_t returned = fingerprint(delivery.key, delivery.properties, delivery.body);
        const auto sent = std::find_if(unconfirmed.begin(), unconfirmed.end(), [&](const auto& each) {
            return each.second.fingerprint == returned && each.second.outcome == Confirm::accepted;
        });
        if (sent != unconfirmed.end()) sent->second.outcome = Confirm::unroutable;
        return;
    }
    const auto found = subscriptions.find(arrived.consumer);
    const std::shared_ptr<Subscription> subscription = found == subscriptions.end() ? nullptr : found->second;
    if (!subscription || subscription->consumer.acks == Consumer::Acks::manual) {
        unsettled.emplace_hint(unsettled.end(), delivery.tag, Settlement::pending);
    }
    if (subscription) return subscription->consumer.on_delivery(delivery);
    unsettled.erase(delivery.tag);
    send(AMQP_BASIC_REJECT_METHOD, amqp_basic_reject_t{static_cast<std::uint64_t>(delivery.tag), 1});
}

}  // namespace warren::amqp
