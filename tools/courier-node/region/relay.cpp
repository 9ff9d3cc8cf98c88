#include "region/relay.h"

namespace warren::courier {

void Relay::open(amqp::Connection& connection, const Region& region, const io::Callback& arrived) {
    static constexpr std::size_t most_waiting = 128;
    static constexpr std::size_t most_entry_bytes = 4096;
    constexpr std::chrono::milliseconds empty_region_life = std::chrono::minutes(1);

    // Couriers work without it, so its failure must not stop them.
    channel_ = connection.open_channel([](const amqp::ChannelError&) {});
    queue_ = region.couriers_queue();
    channel_.declare_queue({.name = queue_,
                            .type = amqp::QueueType::classic,
                            .arguments = {{"x-expires", std::int64_t{empty_region_life.count()}},
                                          {"x-single-active-consumer", true}}});
    const auto keep = [this, arrived](amqp::Delivery& delivery) {
        if (waiting_.size() >= most_waiting || delivery.body.size() > most_entry_bytes) return;
        waiting_.push_back(std::move(delivery.body));
        arrived();
    };
    channel_.consume(
        {.queue = queue_, .acks = amqp::Consumer::Acks::none, .on_delivery = keep, .on_cancelled = [this] {
             close();
         }});
}

void Relay::send(const std::string& entry) {
    channel_.publish({"", queue_}, {}, entry);
}

}  // namespace warren::courier
