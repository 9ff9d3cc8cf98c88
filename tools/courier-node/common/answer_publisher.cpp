#include "common/answer_publisher.h"

#include <utility>

#include "warren/io/base/tool.h"

namespace warren::courier {

amqp::Properties persistent_json() {
    return {.persistence = amqp::Persistence::persistent, .content_type = "application/json"};
}

void AnswerPublisher::send(const Customer& customer, const Answer& answer, io::Callback done) {
    if (connection_.is_open())
        post(customer.exchange, {customer.routing_key, answer.to_wire(), std::move(done)});
}

void AnswerPublisher::post(const std::string& exchange, Letter letter) {
    if (!boxes_.contains(exchange)) {
        close_idle_boxes();
        boxes_[exchange].channel =
            connection_.open_channel([this, exchange](const amqp::ChannelError& error) {
                // Any customer can name such an exchange, so this must not end us.
                if (error.code == amqp::ChannelError::Code::access_refused &&
                    !std::exchange(warned_of_refusal_, true))
                    io::warn("cannot answer a customer: " + error.text + "; see warren-rabbitmq(7)");
                auto closed = boxes_.extract(exchange);
                for (auto& [number, lost] : closed.mapped().unconfirmed) retry(exchange, std::move(lost));
            });
    }
    Box& box = boxes_.at(exchange);
    const std::uint64_t number = next_number_++;
    box.channel.publish({exchange, letter.routing_key}, persistent_json(), letter.body,
                        [this, exchange, number](amqp::Confirm confirm) {
                            Letter sent = std::move(boxes_.at(exchange).unconfirmed.extract(number).mapped());
                            if (confirm == amqp::Confirm::refused)
                                return retry_later(exchange, std::move(sent));
                            sent.done();
                        });
    box.unconfirmed.emplace(number, std::move(letter));
}

/// The letter may have shared the fate of an earlier one, sent before its exchange was made again.
void AnswerPublisher::retry(const std::string& exchange, Letter letter) {
    if (letter.second_try) return letter.done();
    letter.second_try = true;
    post(exchange, std::move(letter));
}

/// A quorum queue refuses while it chooses a leader, and a full one for good.
void AnswerPublisher::retry_later(const std::string& exchange, Letter letter) {
    constexpr int most_refusals = 40;
    if (++letter.refusals > most_refusals) return letter.done();
    refused_[exchange].push_back(std::move(letter));
    if (pause_.armed()) return;
    pause_.start(std::chrono::milliseconds(250), [this] {
        for (auto& [name, letters] : std::exchange(refused_, {})) {
            // On RabbitMQ 3.10, the old channel would refuse until the dead leader's node is back.
            if (const auto box = boxes_.find(name); box != boxes_.end() && box->second.unconfirmed.empty()) {
                box->second.channel.close();
                boxes_.erase(box);
            }
            for (Letter& waiting : letters) post(name, std::move(waiting));
        }
    });
}

void AnswerPublisher::close_idle_boxes() {
    constexpr std::size_t most_idle = 32;
    if (boxes_.size() < most_idle) return;
    for (auto box = boxes_.begin(); box != boxes_.end();) {
        const bool idle = box->second.unconfirmed.empty();
        if (idle) box->second.channel.close();
        box = idle ? boxes_.erase(box) : std::next(box);
    }
}

}  // namespace warren::courier
