#include "rescue.h"

namespace warren::worker {
namespace {

constexpr io::Duration knock_patience = std::chrono::seconds(5);
// RabbitMQ 3.10 ends the connection that purges a queue with no leader. These tries outlast an election;
// more would keep us from our work for as long as the queue's node is down.
constexpr int most_removals_tried = 5;

}  // namespace

bool may_strand_dead_letters(amqp::BrokerVersion version) {
    return version < amqp::BrokerVersion{4, 0};
}

void Rescue::open() {
    node_ = connection_.address();
    for (auto next = wrecks_.begin(); next != wrecks_.end();) examine(next++);
}

void Rescue::adopt(std::vector<Abandoned> queues) {
    for (Wreck& wreck : wrecks_) {
        wreck.knock.reset();
        wreck.settling.cancel();
    }
    for (Abandoned& queue : queues) wrecks_.emplace_back(loop_, std::move(queue), node_);
}

void Rescue::examine(Place wreck) {
    if (wreck->queue.copies.empty() || wreck->queue.holding_queue.empty()) return hand_back(wreck);
    // Nothing shows when the broker has finished with such a queue, so it is left to expire.
    if (wreck->node == node_ || !may_strand_dead_letters(connection_.version())) return forget(wreck);
    wreck->knock.emplace(
        loop_, wreck->node, knock_patience, std::nullopt,
        [this, wreck](const std::unique_ptr<io::Stream>&) { forget(wreck); },
        [this, wreck](const io::NetError&) { hand_back(wreck); });
}

void Rescue::hand_back(Place wreck) {
    if (wreck->queue.copies.empty()) return remove(wreck);
    publisher_.publish(wreck->queue.copies.back(),
                       [this, wreck](amqp::Publisher::Fate fate, const amqp::Outgoing&) {
                           if (fate != amqp::Publisher::Fate::confirmed) return forget(wreck);
                           wreck->queue.copies.pop_back();
                           hand_back(wreck);
                       });
}

void Rescue::remove(Place wreck) {
    if (wreck->queue.holding_queue.empty() || wreck->removals_tried++ == most_removals_tried)
        return forget(wreck);
    // If this fails, the queue expires.
    amqp::Channel channel =
        connection_.open_channel([this, wreck](const amqp::ChannelError&) { forget(wreck); });
    const auto deleted = [this, wreck, channel]() mutable {
        channel.close();
        forget(wreck);
    };
    // Only a leader answers a purge.
    channel.purge_queue(wreck->queue.holding_queue, [=](std::uint32_t) {
        wreck->settling.start(settling_time, [=, channel = channel]() mutable {
            channel.delete_queue(wreck->queue.holding_queue, deleted);
        });
    });
}

void Rescue::forget(Place wreck) {
    wrecks_.erase(wreck);
    on_change_();
}

}  // namespace warren::worker
