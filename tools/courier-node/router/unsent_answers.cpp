#include "router/unsent_answers.h"

#include <fmt/core.h>

namespace warren::courier {

void UnsentAnswers::open(const io::Callback& done) {
    constexpr std::int64_t most_unsent = 1'000'000;
    constexpr std::uint16_t unsent_prefetch = 256;
    waiting_.clear();
    reopen_.cancel();
    runtime_.connection.ensure_queue(
        {.name = unsent_queue,
         .type = runtime_.broker.queue_type,
         .arguments = {{"x-max-length", most_unsent}, {"x-overflow", std::string("reject-publish")}}},
        [this, done](const amqp::QueueInfo&) {
            channel_ = runtime_.connection.open_channel(
                [this](const amqp::ChannelError& error) { open_later(error.text); });
            channel_.consume({.queue = unsent_queue,
                              .prefetch = unsent_prefetch,
                              .on_delivery = [this](const amqp::Delivery& delivery) { receive(delivery); },
                              .on_started = [this] { trouble_.clear(); },
                              .on_cancelled = [this] { open_later("it was deleted, or its node is down"); }});
            done();
        },
        [this, done](const amqp::ChannelError& error) {
            open_later(error.text);
            done();
        });
}

/// Orders are routed without this queue, so its trouble must not stop them.
void UnsentAnswers::open_later(const std::string& why) {
    channel_.close();
    if (std::exchange(trouble_, why) != why) {
        io::warn(
            fmt::format("cannot use {}, which keeps the answers that the broker refuses: {}; trying again",
                        unsent_queue, why));
    }
    reopen_.start(std::chrono::seconds(5), [this] { open([] {}); });
}

void UnsentAnswers::receive(const amqp::Delivery& delivery) {
    const auto header = [&](const char* name) {
        std::string value = amqp::field<std::string>(delivery.properties.headers, name).value_or("");
        if (value.size() > amqp::max_name_bytes) throw io::BadValue(fmt::format("{} is too long", name));
        return value;
    };
    const amqp::PendingAck ack{channel_, delivery.tag};
    try {
        const Customer customer{.exchange = header(unsent_exchange_header),
                                .routing_key = header(unsent_key_header)};
        if (customer.exchange.empty()) throw io::BadValue("it names no exchange");
        send({customer, Answer::from_wire(delivery.body), ack});
    } catch (const io::BadValue& bad) {
        io::warn(fmt::format("dropped a message in {} that is no answer: {}", unsent_queue, bad.what()));
        ack();
    }
}

void UnsentAnswers::send(Waiting waiting) {
    if (!runtime_.answer_publisher.is_paused(waiting.customer.exchange))
        return runtime_.answer_publisher.send(waiting.customer, waiting.answer, waiting.ack);
    waiting_.push_back(std::move(waiting));
    if (pause_.armed()) return;
    pause_.start(AnswerPublisher::pause / 4, [this] {
        for (Waiting& paused : std::exchange(waiting_, {})) send(std::move(paused));
    });
}

}  // namespace warren::courier
