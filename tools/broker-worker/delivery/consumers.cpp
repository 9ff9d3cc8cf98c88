#include "delivery/consumers.h"

#include <algorithm>
#include <utility>

#include "warren/task/queues.h"

namespace warren::worker {
namespace {

// Other workers may take the tasks that we have counted on.
constexpr io::Duration count_period = std::chrono::milliseconds(10);
constexpr io::Duration use_period = std::chrono::seconds(1);

}  // namespace

Consumers::Consumers(io::Loop& loop, amqp::Connection& connection, const std::vector<std::string>& queues,
                     amqp::QueueType type, const Scheduler& scheduler, OnDelivery on_delivery)
    : connection_(connection),
      type_(type),
      scheduler_(scheduler),
      on_delivery_(std::move(on_delivery)),
      next_count_(loop),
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
    next_count_.cancel();
    is_counting_ = are_empty_ = false;
    for (Subscription& subscription : subscriptions_) subscription.prefetch = subscription.share = 0;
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

void Consumers::ask(const effect::Ask& ask) {
    if (ask.skipped != wanted_.skipped) are_empty_ = false;
    wanted_ = ask;
    adjust();
}

void Consumers::adjust() {
    const bool is_supply = wanted_.kind == effect::Ask::For::supply;
    const bool is_in_order = scheduler_.order() == QueueOrder::as_given;
    // The scheduler chooses among supplies, but one that runs dry for a moment must not let a later one in.
    const bool needs_count = subscriptions_.size() > 1 && !are_empty_ && (!is_supply || is_in_order);
    bool is_behind_another = false;
    for (std::size_t queue = 0; queue < subscriptions_.size(); ++queue) {
        Subscription& subscription = subscriptions_[queue];
        std::size_t most = wanted_.skipped.contains(queue) || is_behind_another ? 0 : wanted_.tasks;
        if (is_supply) {
            if (wanted_.unproven.contains(queue)) most = std::min<std::size_t>(most, 1);
            subscription.share = 0;
            if (subscription.prefetch != most) subscribe(subscription, most);
            is_behind_another = is_behind_another || (needs_count && subscription.waiting > 0);
        } else {
            subscription.share = needs_count ? std::min(most, subscription.share) : most;
            if (subscription.credit() != subscription.share) subscribe(subscription, subscription.share);
        }
    }
    if (wanted_.tasks == 0) return next_count_.cancel();
    if (needs_count && !next_count_.armed()) count_tasks();
}

void Consumers::count_tasks() {
    if (!channel_.is_open() || std::exchange(is_counting_, true)) return;
    for (std::size_t queue = 0; queue < subscriptions_.size(); ++queue) {
        channel_.inspect_queue(subscriptions_[queue].queue, [this, queue](const amqp::QueueInfo& info) {
            subscriptions_[queue].waiting = wanted_.skipped.contains(queue) ? 0 : info.messages;
            if (queue + 1 == subscriptions_.size()) share_tasks();
        });
    }
}

void Consumers::share_tasks() {
    is_counting_ = false;
    std::vector<QueueLoad> loads;
    for (const std::size_t running : scheduler_.jobs_by_queue())
        loads.push_back({subscriptions_[loads.size()].waiting, running});
    const std::size_t tasks = wanted_.kind == effect::Ask::For::exactly ? wanted_.tasks : 0;
    const std::vector<std::size_t> shares = share_out(scheduler_.order(), tasks, loads, turn_);
    for (std::size_t queue = 0; queue < shares.size(); ++queue) subscriptions_[queue].share = shares[queue];
    are_empty_ = std::ranges::all_of(loads, [](const QueueLoad& load) { return load.waiting == 0; });
    if (!are_empty_) next_count_.start(count_period, [this] { adjust(); });
    adjust();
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
             if (subscription.share > 0) --subscription.share;
             if (wanted_.kind == effect::Ask::For::exactly && wanted_.tasks > 0) --wanted_.tasks;
             are_empty_ = false;
             turn_ = static_cast<std::size_t>(&subscription - subscriptions_.data()) + 1;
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
