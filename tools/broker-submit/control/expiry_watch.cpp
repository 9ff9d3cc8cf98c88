#include "control/expiry_watch.h"

#include <algorithm>

namespace warren::submit {
namespace {

// Tasks that were read together expire at nearly the same time.
constexpr io::Duration expiry_margin = std::chrono::milliseconds(200);
constexpr io::Duration shortest_sweep_gap = std::chrono::seconds(1);
// A sweep moves every task of the queue, so sweeps get only a small part of the time.
constexpr int gap_per_sweep_time = 10;

}  // namespace

void ExpiryWatch::note(io::WallTime expires) {
    const bool is_first = !unchecked_ || expires < unchecked_->first;
    const auto [first, last] = unchecked_.value_or(std::pair(expires, expires));
    unchecked_ = {std::min(first, expires), std::max(last, expires)};
    if (is_first) wait();
}

void ExpiryWatch::wait() {
    if (is_checking_ || !unchecked_) return;
    const io::Duration until_due = unchecked_->first + expiry_margin - std::chrono::system_clock::now();
    timer_.start(std::max(until_due, next_check_ - io::Clock::now()), [this] { check(); });
}

void ExpiryWatch::check() {
    check_began_ = io::Clock::now();
    next_check_ = check_began_ + shortest_sweep_gap;
    if (!connection_.is_open()) return wait();
    const io::WallTime now = std::chrono::system_clock::now();
    const auto [first, last] = unchecked_.value();
    queues_.merge(handlers_.queues_between(first, now));
    unchecked_ = last > now ? std::optional(std::pair(now, last)) : std::nullopt;
    is_checking_ = true;
    sweep_next();
}

void ExpiryWatch::sweep_next() {
    sweep_.reset();
    if (queues_.empty()) {
        is_checking_ = false;
        next_check_ =
            std::max(next_check_, check_began_ + gap_per_sweep_time * (io::Clock::now() - check_began_));
        wait();
        return handlers_.on_idle();
    }
    const auto go_on = [this](const auto&) {
        queues_.erase(queues_.begin());
        sweep_next();
    };
    const auto judge = [this](const std::optional<task::Task>& task) {
        const bool goes = task && task->expires && *task->expires <= std::chrono::system_clock::now() &&
                          handlers_.is_ours(*task);
        return goes ? Sweep::Fate::goes : Sweep::Fate::stays;
    };
    connection_.find_queue(
        *queues_.begin(),
        [=, this](const amqp::QueueInfo* queue) {
            if (queue == nullptr || queue->messages == 0) return go_on(queue);
            sweep_.emplace(loop_, connection_, *queue, Sweep::Handlers{judge, task::expired_result, go_on});
        },
        go_on);
}

void ExpiryWatch::on_lost() {
    sweep_.reset();
    if (!std::exchange(is_checking_, false)) return;
    // For the queues that are left.
    note(std::chrono::system_clock::now());
    wait();
}

}  // namespace warren::submit
