#include "delivery/holding_queue_recovery.h"

namespace warren::worker {
namespace {

constexpr io::Duration knock_patience = std::chrono::seconds(5);

}  // namespace

bool may_strand_dead_letters(amqp::BrokerVersion version) {
    return version < amqp::BrokerVersion{4, 0};
}

void Rescue::open() {
    node_ = connection_.address();
    for (auto next = wrecks_.begin(); next != wrecks_.end();) examine(next++);
}

void Rescue::adopt(std::vector<Abandoned> queues) {
    for (Wreck& wreck : wrecks_) wreck.knock.reset();
    for (Abandoned& queue : queues) {
        Wreck& wreck = wrecks_.emplace_back();
        wreck.queue = std::move(queue);
        wreck.node = node_;
    }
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
    if (const std::string& queue = wreck->queue.holding_queue; !queue.empty()) {
        removals_.try_emplace(queue, loop_, broker_, queue, [this, queue = queue] {
            removals_.erase(queue);
            on_change_();
        });
    }
    forget(wreck);
}

void Rescue::forget(Place wreck) {
    wrecks_.erase(wreck);
    on_change_();
}

}  // namespace warren::worker
