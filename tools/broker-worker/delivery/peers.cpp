#include "delivery/peers.h"

#include <algorithm>

namespace warren::worker {
namespace {

constexpr io::Duration roll_life = std::chrono::milliseconds(500);

}  // namespace

std::optional<bool> Peers::has_one_for(const std::string& queue, const task::Task& task, algo::Health ours) {
    return has_one(queue, Unknown::counts, [&](const task::WorkerReport& peer) {
        return peer.health <= ours && peer.health != algo::Health::broken &&
               std::find(task.failed_on.begin(), task.failed_on.end(), peer.worker_id) ==
                   task.failed_on.end();
    });
}

std::optional<bool> Peers::has_one_healthier(const std::string& queue, algo::Health ours) {
    return has_one(queue, Unknown::counts,
                   [&](const task::WorkerReport& peer) { return peer.health < ours; });
}

std::optional<bool> Peers::has_one_expecting_retry(const std::string& queue) {
    return has_one(queue, Unknown::does_not_count,
                   [](const task::WorkerReport& peer) { return peer.expects_retry; });
}

std::optional<bool> Peers::has_one(const std::string& queue, Unknown unknown,
                                   const std::function<bool(const task::WorkerReport&)>& fits) {
    View& view = views_[queue];
    const io::Duration age = view.taken ? io::Clock::now() - *view.taken : io::Duration::max();
    if (age >= roll_life && !view.call && connection_.is_open()) {
        view.call.emplace(loop_, connection_, queue, [this, &view](const std::optional<task::Roll>& roll) {
            // With no answer we act as if alone, since then no task waits for ever.
            view.roll = roll.value_or(task::Roll());
            view.taken = io::Clock::now();
            view.call.reset();
            on_change_();
        });
    }
    if (age >= roll_life) return std::nullopt;
    const std::vector<task::WorkerReport>& workers = view.roll.workers;
    return (unknown == Unknown::counts && !view.roll.is_complete()) ||
           std::any_of(workers.begin(), workers.end(), [&](const task::WorkerReport& each) {
               return each.worker_id != own_id_ && fits(each);
           });
}

}  // namespace warren::worker
