#include "warren/amqp/channel.h"

#include <array>
#include <utility>

#include "warren/amqp/channel_state.h"
#include "warren/io/base/debug.h"
#include "warren/io/base/text.h"

namespace warren::amqp {
namespace {

std::shared_ptr<ChannelState> if_open(const std::weak_ptr<ChannelState>& handle) {
    std::shared_ptr<ChannelState> state = handle.lock();
    return state && state->phase == ChannelState::Phase::open ? state : nullptr;
}

// In AMQP, the reply to nearly every method has the next number.
template <typename Fields>
void call(const std::weak_ptr<ChannelState>& handle, amqp_method_number_t id, const Fields& fields,
          ChannelState::OnReply done) {
    if (const auto state = if_open(handle)) state->call(id, fields, id + 1, std::move(done));
}

ChannelState::OnReply without_fields(io::Callback done) {
    if (!done) return {};
    return [done = std::move(done)](const Method&) { done(); };
}

ChannelState::OnReply with_queue(Channel::OnQueue done) {
    if (!done) return {};
    return [done = std::move(done)](const Method& reply) {
        const auto& queue = reply.as<amqp_queue_declare_ok_t>();
        done({text_of(queue.queue), queue.message_count, queue.consumer_count});
    };
}

ChannelState::OnReply with_count(Channel::OnCount done) {
    if (!done) return {};
    return [done = std::move(done)](const Method& reply) {
        done(reply.as<amqp_queue_purge_ok_t>().message_count);
    };
}

}  // namespace

bool Channel::is_open() const {
    return if_open(state_) != nullptr;
}

void Channel::close() {
    const auto state = if_open(state_);
    if (!state) return;
    state->send(AMQP_CHANNEL_CLOSE_METHOD, amqp_channel_close_t{.reply_code = AMQP_REPLY_SUCCESS});
    state->abandon(ChannelState::Phase::closing);
}

void Channel::declare_queue(const QueueSpec& spec, OnQueue done) {
    constexpr std::array<const char*, 4> type_names{"", "classic", "quorum", "stream"};
    Table arguments = spec.arguments;
    if (spec.type != QueueType::broker_default) {
        arguments["x-queue-type"] = std::string(type_names.at(static_cast<std::size_t>(spec.type)));
    }
    // RabbitMQ 4 would drop a message that was given back 20 times, and 3.10 would put it last in line.
    if (spec.type == QueueType::quorum) arguments.emplace("x-delivery-limit", std::int64_t{INT32_MAX});
    io::debug("declaring the queue {}", io::quote(spec.name));
    TableView view(arguments);
    call(state_, AMQP_QUEUE_DECLARE_METHOD,
         amqp_queue_declare_t{.queue = bytes_of(spec.name),
                              .durable = spec.life == QueueSpec::Life::durable,
                              .exclusive = spec.life == QueueSpec::Life::exclusive,
                              .auto_delete = spec.life == QueueSpec::Life::auto_delete,
                              .arguments = view.get()},
         with_queue(std::move(done)));
}

void Channel::inspect_queue(const std::string& name, OnQueue done) {
    call(state_, AMQP_QUEUE_DECLARE_METHOD, amqp_queue_declare_t{.queue = bytes_of(name), .passive = 1},
         with_queue(std::move(done)));
}

void Channel::purge_queue(const std::string& name, OnCount done) {
    call(state_, AMQP_QUEUE_PURGE_METHOD, amqp_queue_purge_t{.queue = bytes_of(name)},
         with_count(std::move(done)));
}

void Channel::delete_queue(const std::string& name, io::Callback done) {
    io::debug("deleting the queue {}", io::quote(name));
    call(state_, AMQP_QUEUE_DELETE_METHOD, amqp_queue_delete_t{.queue = bytes_of(name)},
         without_fields(std::move(done)));
}

// One that goes with its last binding is durable too, or a restart would cut its durable queues off.
void Channel::declare_exchange(const ExchangeSpec& spec, io::Callback done) {
    constexpr std::array<const char*, 3> type_names{"fanout", "direct", "topic"};
    io::debug("declaring the exchange {}", io::quote(spec.name));
    call(state_, AMQP_EXCHANGE_DECLARE_METHOD,
         amqp_exchange_declare_t{.exchange = bytes_of(spec.name),
                                 .type = bytes_of(type_names.at(static_cast<std::size_t>(spec.type))),
                                 .durable = spec.life != ExchangeSpec::Life::transient,
                                 .auto_delete = spec.life == ExchangeSpec::Life::auto_delete},
         without_fields(std::move(done)));
}

void Channel::inspect_exchange(const std::string& name, io::Callback done) {
    call(state_, AMQP_EXCHANGE_DECLARE_METHOD,
         amqp_exchange_declare_t{.exchange = bytes_of(name), .passive = 1}, without_fields(std::move(done)));
}

void Channel::bind(const std::string& queue, const std::string& exchange, const std::string& key,
                   io::Callback done) {
    io::debug("binding {} to {} with the key {}", io::quote(queue), io::quote(exchange), io::quote(key));
    call(state_, AMQP_QUEUE_BIND_METHOD,
         amqp_queue_bind_t{
             .queue = bytes_of(queue), .exchange = bytes_of(exchange), .routing_key = bytes_of(key)},
         without_fields(std::move(done)));
}

void Channel::unbind(const std::string& queue, const std::string& exchange, const std::string& key,
                     io::Callback done) {
    call(state_, AMQP_QUEUE_UNBIND_METHOD,
         amqp_queue_unbind_t{
             .queue = bytes_of(queue), .exchange = bytes_of(exchange), .routing_key = bytes_of(key)},
         without_fields(std::move(done)));
}

ConsumerTag Channel::consume(Consumer consumer) {
    const auto state = if_open(state_);
    if (!state) return {};
    if (io::is_debugging()) io::debug("waiting for messages in {}", io::quote(consumer.queue));
    if (std::exchange(state->prefetch, consumer.prefetch) != consumer.prefetch) {
        state->send(AMQP_BASIC_QOS_METHOD, amqp_basic_qos_t{.prefetch_count = consumer.prefetch});
    }
    const ConsumerTag tag{++state->consumers_made};
    const std::string digits = std::to_string(state->consumers_made);
    TableView arguments(consumer.arguments);
    state->send(AMQP_BASIC_CONSUME_METHOD,
                amqp_basic_consume_t{.queue = bytes_of(consumer.queue),
                                     .consumer_tag = bytes_of(digits),
                                     .no_ack = consumer.acks == Consumer::Acks::none,
                                     .exclusive = consumer.access == Consumer::Access::exclusive,
                                     .arguments = arguments.get()});
    state->subscriptions[tag] =
        std::make_shared<ChannelState::Subscription>(ChannelState::Subscription{std::move(consumer)});
    return tag;
}

void Channel::cancel(ConsumerTag tag, io::Callback done) {
    const auto state = if_open(state_);
    if (!state) return;
    // One that the broker has just ended is still answered.
    auto& subscription = state->subscriptions[tag];
    const bool is_ended = !subscription;
    if (is_ended) subscription = std::make_shared<ChannelState::Subscription>();
    subscription->on_stopped = done ? std::move(done) : io::Callback([] {});
    // RabbitMQ 3.10 crashes the connection on a cancel that overtakes its own consume-ok.
    if (is_ended || subscription->started) state->send_cancel(tag);
}

void Channel::ack(DeliveryTag tag) {
    const auto state = if_open(state_);
    if (!state) return;
    const auto found = state->unsettled.find(tag);
    if (found == state->unsettled.end()) return;
    found->second = ChannelState::Settlement::ack_due;
    state->acks_due.push_back(tag);
    state->transport.flush_acks_soon();
}

void Channel::flush_acks() {
    if (const auto state = if_open(state_)) state->flush_acks();
}

void Channel::publish(const Route& route, const Properties& properties, std::string_view body,
                      OnConfirm confirmed) {
    const auto state = if_open(state_);
    if (!state) return;
    if (confirmed && !state->published) {
        state->send(AMQP_CONFIRM_SELECT_METHOD, amqp_confirm_select_t{});
        state->published = 0;
    }
    const bool mandatory = confirmed && route.if_unroutable == Route::IfUnroutable::give_back;
    state->transport.send(state->number, AMQP_BASIC_PUBLISH_METHOD,
                          amqp_basic_publish_t{.exchange = bytes_of(route.exchange),
                                               .routing_key = bytes_of(route.key),
                                               .mandatory = mandatory});
    state->transport.send_content(state->number, properties, body);
    if (state->published) ++*state->published;
    if (!confirmed) return;
    const std::size_t fingerprint = mandatory ? ChannelState::fingerprint(route.key, properties, body) : 0;
    state->unconfirmed.emplace_hint(state->unconfirmed.end(), *state->published,
                                    ChannelState::Unconfirmed{std::move(confirmed), fingerprint});
}

}  // namespace warren::amqp
