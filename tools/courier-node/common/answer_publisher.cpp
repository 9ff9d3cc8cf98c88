#include "common/answer_publisher.h"

#include <utility>

#include "warren/io/base/tool.h"

namespace warren::courier {

amqp::Properties persistent_json() {
    return {.persistence = amqp::Persistence::persistent, .content_type = "application/json"};
}

void AnswerPublisher::send(const Customer& customer, const Answer& answer, io::Callback done) {
    if (!connection_.is_open()) return;
    const auto [found, is_new] =
        publishers_.try_emplace(customer.exchange, loop_, connection_, amqp::Publisher::Destination::foreign);
    amqp::Publisher& publisher = found->second;
    if (is_new) {
        publisher.on_forbidden = [this](const amqp::ChannelError& error) {
            if (!std::exchange(has_warned_, true))
                io::warn("cannot answer a customer: " + error.text + "; see warren-rabbitmq(7)");
        };
        publisher.open();
        sweep_.schedule();
    }
    publisher.publish({{customer.exchange, customer.routing_key}, persistent_json(), answer.to_wire()},
                      [done = std::move(done)](amqp::Publisher::Result, const amqp::Outgoing&) { done(); });
}

void AnswerPublisher::close_idle() {
    constexpr std::size_t most_idle = 32;
    if (publishers_.size() > most_idle)
        std::erase_if(publishers_, [](const auto& each) { return each.second.messages() == 0; });
}

}  // namespace warren::courier
