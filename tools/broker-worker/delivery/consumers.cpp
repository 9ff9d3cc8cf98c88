#include "delivery/consumers.h"

#include <algorithm>

#include "warren/task/queues.h"

namespace warren::worker {
namespace {

// How long one queue has to fill the free slots before the next is asked too.
constexpr io::Duration turn_length = std::chrono::milliseconds(10);
constexpr io::Duration use_period = std::chrono::seconds(1);

}  // namespace

Consumers::Consumers(io::Loop& loop, amqp::Connection& connection, const std::vector<std::string>& queues,
                     amqp::QueueType type, OnDelivery on_delivery)
    : connection_(connection),
      type_(type),
      on_delivery_(std::move(on_delivery)),
      next_turn_(loop),
      next_use_(loop) {
    for (const std::string& queue : queues) subscriptions_.push_back({queue});
}

void Consumers::open(const amqp::Channel& channel, const io::Callback& done) {
    const auto missing = std::make_shared<std::size_t>(subscriptions_.size());
    for (const Subscription& subscription : subscriptions_) {
        connection_.ensure_queue({.name = subscription.queue, .type = type_},
                                 [=, this](const amqp::QueueInfo&) {
                                     if (--*missing > 0) return;
                                     channel_ = channel;
                                     keep_queues_in_use();
                                     done();
                                 });
    }
}

// A busy worker has no consumer, and a policy with `expires` would take its queue for unused.
void Consumers::keep_queues_in_use() {
    next_use_.start(use_period, [this] {
        for (const Subscription& subscription : subscriptions_) {
            if (subscription.prefetch == 0) channel_.inspect_queue(subscription.queue, {});
        }
        keep_queues_in_use();
    });
}

void Consumers::clear() {
    next_use_.cancel();
    next_turn_.cancel();
    for (Subscription& subscription : subscriptions_) subscription.prefetch = 0;
}

void Consumers::return_credit(ConsumerId consumer) {
    for (Subscription& subscription : subscriptions_) {
        if (subscription.id == consumer) --subscription.in_use;
    }
}

bool Consumers::is_active(ConsumerId consumer) const {
    return std::any_of(subscriptions_.begin(), subscriptions_.end(),
                       [&](const Subscription& each) { return each.id == consumer; });
}

bool Consumers::consumes(const std::string& queue) const {
    return std::any_of(subscriptions_.begin(), subscriptions_.end(),
                       [&](const Subscription& each) { return each.queue == queue && each.prefetch > 0; });
}

void Consumers::replace(ConsumerId consumer) {
    for (Subscription& subscription : subscriptions_) {
        if (subscription.id == consumer) subscribe(subscription, 0);
    }
}

void Consumers::ask_for_exactly(std::size_t count) {
    wanted_ = count;
    for (Subscription& subscription : subscriptions_) {
        if (subscription.credit() > count) subscribe(subscription, count);
    }
    for (std::size_t tried = 0; tried < subscriptions_.size() && !next_turn_.armed(); ++tried) {
        Subscription& subscription = subscriptions_[turn_++ % subscriptions_.size()];
        if (subscription.credit() == count) continue;
        subscribe(subscription, count);
        if (subscriptions_.size() > 1) next_turn_.start(turn_length, [this] { ask_for_exactly(wanted_); });
    }
}

void Consumers::ask_for_supply(std::size_t prefetch) {
    next_turn_.cancel();
    for (Subscription& subscription : subscriptions_) {
        if (subscription.prefetch != prefetch) subscribe(subscription, prefetch);
    }
}

void Consumers::subscribe(Subscription& subscription, std::size_t prefetch) {
    if (!channel_.is_open()) return;
    if (subscription.prefetch > 0) channel_.cancel(subscription.tag);
    subscription.prefetch = prefetch;
    subscription.in_use = 0;
    subscription.id = prefetch == 0 ? ConsumerId::none : ConsumerId{++started_};
    if (prefetch == 0) return;
    subscription.tag = channel_.consume(
        {.queue = subscription.queue,
         .prefetch = static_cast<std::uint16_t>(prefetch),
         .on_delivery = [this, &subscription, id = subscription.id](amqp::Delivery& delivery) {
             // A consumer that was just replaced may still deliver.
             if (id == subscription.id) ++subscription.in_use;
             on_delivery_(subscription.queue, delivery, id);
         }});
}

void Consumers::check_queues(std::function<void(bool)> answer) {
    std::vector<std::string> queues;
    queues.reserve(subscriptions_.size());
    for (const Subscription& subscription : subscriptions_) queues.push_back(subscription.queue);
    task::count_waiting(channel_, queues,
                        [answer = std::move(answer)](std::size_t waiting) { answer(waiting > 0); });
}

}  // namespace warren::worker
