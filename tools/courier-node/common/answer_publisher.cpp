#include "common/answer_publisher.h"

#include <fmt/core.h>

#include <utility>

#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::courier {

amqp::Properties persistent_json() {
    return {.persistence = amqp::Persistence::persistent, .content_type = "application/json"};
}

void AnswerPublisher::send(const Customer& customer, const Answer& answer, io::Callback done) {
    if (!connection_.is_open()) return;
    Unsent unsent{customer, answer, std::move(done)};
    if (is_paused(customer.exchange)) return store(std::move(unsent));

    const auto [found, is_new] = exchanges_.try_emplace(customer.exchange, loop_, connection_);
    Exchange& exchange = found->second;
    if (is_new) {
        exchange.publisher.patience = {};
        exchange.publisher.on_forbidden = [&exchange](const amqp::ChannelError& error) {
            exchange.why_refused = error.text + "; see warren-rabbitmq(7)";
        };
        exchange.publisher.open();
        sweep_.schedule();
    }
    exchange.publisher.publish(
        {{customer.exchange, customer.routing_key}, persistent_json(), answer.to_wire()},
        [this, &exchange, unsent = std::move(unsent)](amqp::Publisher::Result result, const amqp::Outgoing&) {
            if (result != amqp::Publisher::Result::refused) {
                exchange.refused_at.reset();
                return unsent.done();
            }
            if (!std::exchange(exchange.refused_at, io::Clock::now())) {
                io::warn(
                    fmt::format("cannot answer a customer at {}: {}; the answers are kept, and tried again",
                                io::quote(unsent.customer.exchange), exchange.why_refused));
            }
            store(unsent);
        });
}

bool AnswerPublisher::is_paused(const std::string& exchange) const {
    const auto found = exchanges_.find(exchange);
    return found != exchanges_.end() && found->second.refused_at &&
           io::Clock::now() - *found->second.refused_at < pause;
}

void AnswerPublisher::reset() {
    exchanges_.clear();
    storage_.reset();
    held_.clear();
}

void AnswerPublisher::store(Unsent unsent) {
    if (!storage_) {
        storage_.emplace(loop_, connection_, amqp::Publisher::Destination::foreign);
        storage_->patience = {};
        storage_->open();
    }
    unsent.answer.late = true;
    amqp::Outgoing message{amqp::Route::to_queue(unsent_queue), persistent_json(), unsent.answer.to_wire()};
    message.properties.headers = {{unsent_exchange_header, unsent.customer.exchange},
                                  {unsent_key_header, unsent.customer.routing_key}};
    storage_->publish(std::move(message), [this, unsent = std::move(unsent)](amqp::Publisher::Result result,
                                                                             const amqp::Outgoing&) {
        result == amqp::Publisher::Result::confirmed ? unsent.done() : hold(unsent);
    });
}

void AnswerPublisher::hold(Unsent unsent) {
    if (!std::exchange(has_warned_, true)) {
        io::warn(
            fmt::format("cannot store an answer in {}, which is full, or missing until a router of this "
                        "release has run; its order waits until the customer can be answered",
                        unsent_queue));
    }
    held_.push_back(std::move(unsent));
    if (retry_.armed()) return;
    retry_.start(pause, [this] {
        for (Unsent& held : std::exchange(held_, {})) send(held.customer, held.answer, std::move(held.done));
    });
}

void AnswerPublisher::close_idle() {
    constexpr std::size_t most_idle = 32;
    if (exchanges_.size() <= most_idle) return;
    std::erase_if(exchanges_, [](const auto& named) {
        const Exchange& exchange = named.second;
        // One that refuses is remembered, so that it is named only once.
        const bool refuses = exchange.refused_at && io::Clock::now() - *exchange.refused_at < 60 * pause;
        return exchange.publisher.messages() == 0 && !refuses;
    });
}

}  // namespace warren::courier
