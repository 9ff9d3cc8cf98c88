#include "delivery/presence.h"

#include "warren/io/base/bytes.h"
#include "warren/io/base/tool.h"

namespace warren::worker {

void Presence::open() {
    close();
    const auto try_later = [this] { retry_.start(std::chrono::seconds(5), [this] { open(); }); };
    channel_ = connection_.open_channel([this, try_later](const amqp::ChannelError& error) {
        // A user from before there was that exchange would fill the broker's log.
        const bool is_forbidden = error.code == amqp::ChannelError::Code::access_refused;
        if (route_ == Route::control_exchange && is_forbidden) return;
        // The first may be a queue that was just expiring.
        if (++failures_ == 2)
            io::warn("status, ps and cancel may miss this worker: " + error.text + "; trying again");
        try_later();
    });
    for (const std::string& queue : queues_) {
        channel_.consume(
            {.queue = declare_for(queue),
             .acks = amqp::Consumer::Acks::none,
             .on_delivery = [this, &queue](const amqp::Delivery& question) { answer(queue, question); },
             .on_cancelled = try_later});
    }
}

std::string Presence::declare_for(const std::string& queue) {
    if (route_ == Route::presence_queue) {
        const amqp::QueueSpec presence = task::presence_queue(queue);
        channel_.declare_queue(presence);
        return presence.name;
    }
    std::string own = std::string(task::control_exchange) + '.' + io::random_hex(8);
    channel_.declare_exchange({task::control_exchange, amqp::ExchangeSpec::Type::direct});
    channel_.declare_queue({.name = own, .life = amqp::QueueSpec::Life::exclusive});
    channel_.bind(own, task::control_exchange, queue);
    return own;
}

void Presence::close() {
    retry_.cancel();
    channel_.close();
}

void Presence::answer(const std::string& queue, const amqp::Delivery& question) {
    failures_ = 0;
    // After the deliveries that are under way: the asker has not counted those in the queue.
    consumers_.check_queues([this, &queue, asker = question.properties.reply_to, body = question.body](bool) {
        task::WorkerReport report =
            report_(queue, task::decode_roll_question(body).value_or(task::RollQuestion()));
        report.consumes = consumers_.consumes(queue);
        channel_.publish({.key = asker}, {}, task::encode(report));
    });
}

}  // namespace warren::worker
