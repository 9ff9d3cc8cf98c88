#include "delivery/holding_queue_recovery.h"

namespace warren::worker {
namespace {

constexpr io::Duration probe_timeout = std::chrono::seconds(5);

}  // namespace

bool may_strand_dead_letters(amqp::BrokerVersion version) {
    return version < amqp::BrokerVersion{4, 0};
}

void HoldingQueueRecovery::open() {
    node_ = connection_.address();
    for (auto next = abandoned_.begin(); next != abandoned_.end();) examine(next++);
}

void HoldingQueueRecovery::adopt(std::vector<LostDeliveries> queues) {
    for (AbandonedQueue& abandoned : abandoned_) abandoned.probe.reset();
    for (LostDeliveries& queue : queues) {
        AbandonedQueue& abandoned = abandoned_.emplace_back();
        abandoned.queue = std::move(queue);
        abandoned.node = node_;
    }
}

void HoldingQueueRecovery::examine(Iterator abandoned) {
    if (abandoned->queue.copies.empty() || abandoned->queue.holding_queue.empty())
        return hand_back(abandoned);
    // Nothing shows when the broker has finished with such a queue, so it is left to expire.
    if (abandoned->node == node_ || !may_strand_dead_letters(connection_.version())) return forget(abandoned);
    abandoned->probe.emplace(
        loop_, abandoned->node, probe_timeout, std::nullopt,
        [this, abandoned](const std::unique_ptr<io::Stream>&) { forget(abandoned); },
        [this, abandoned](const io::NetError&) { hand_back(abandoned); });
}

void HoldingQueueRecovery::hand_back(Iterator abandoned) {
    if (abandoned->queue.copies.empty()) return remove(abandoned);
    publisher_.publish(abandoned->queue.copies.back(),
                       [this, abandoned](amqp::Publisher::Result published, const amqp::Outgoing&) {
                           if (published != amqp::Publisher::Result::confirmed) return forget(abandoned);
                           abandoned->queue.copies.pop_back();
                           hand_back(abandoned);
                       });
}

void HoldingQueueRecovery::remove(Iterator abandoned) {
    if (const std::string& queue = abandoned->queue.holding_queue; !queue.empty()) {
        removals_.try_emplace(queue, loop_, broker_, queue, [this, queue = queue] {
            removals_.erase(queue);
            on_change_();
        });
    }
    forget(abandoned);
}

void HoldingQueueRecovery::forget(Iterator abandoned) {
    abandoned_.erase(abandoned);
    on_change_();
}

}  // namespace warren::worker
