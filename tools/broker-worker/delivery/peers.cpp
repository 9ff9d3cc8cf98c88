#include "delivery/peers.h"

#include <algorithm>

namespace warren::worker {
namespace {

constexpr io::Duration roll_life = std::chrono::milliseconds(500);
// A worker may have come and gone between rolls that are further apart.
constexpr io::Duration longest_roll_gap = std::chrono::seconds(10);

bool is_fresh(const std::optional<io::Instant>& taken) {
    return taken && io::Clock::now() - *taken < roll_life;
}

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

std::optional<bool> Peers::has_one_with_room(const std::string& queue, std::size_t slots) {
    // A task that we hand back would wait behind those.
    const std::optional<amqp::QueueInfo>& counted = view_of(queue).roll.queue;
    return has_one(queue, Unknown::does_not_count, [&](const task::WorkerReport& peer) {
        return counted && counted->messages == 0 && peer.consumes && peer.busy_slots + slots <= peer.slots;
    });
}

io::Duration Peers::time_without_one_for(const std::string& queue, std::size_t slots) {
    const View& view = view_of(queue);
    if (!view.taken || io::Clock::now() - *view.taken > longest_roll_gap || view.most_slots >= slots)
        return {};
    return *view.taken - view.most_slots_since;
}

Peers::View& Peers::view_of(const std::string& queue) {
    View& view = views_[queue];
    if (!is_fresh(view.taken) && !view.call && connection_.is_open()) {
        view.call.emplace(loop_, connection_, queue, [this, &view](const std::optional<task::Roll>& roll) {
            // With no answer we act as if alone, since then no task waits for ever.
            take(view, roll.value_or(task::Roll()));
            view.call.reset();
            on_change_();
        });
    }
    return view;
}

void Peers::take(View& view, task::Roll roll) {
    const io::Instant now = io::Clock::now();
    std::size_t most_slots = roll.is_complete() && !roll.workers.empty() ? 0 : SIZE_MAX;
    for (const task::WorkerReport& worker : roll.workers)
        most_slots = std::max<std::size_t>(most_slots, worker.slots);
    if (most_slots != view.most_slots || !view.taken || now - *view.taken > longest_roll_gap)
        view.most_slots_since = now;
    view.most_slots = most_slots;
    view.roll = std::move(roll);
    view.taken = now;
}

std::optional<bool> Peers::has_one(const std::string& queue, Unknown unknown,
                                   const std::function<bool(const task::WorkerReport&)>& fits) {
    const View& view = view_of(queue);
    if (!is_fresh(view.taken)) return std::nullopt;
    const std::vector<task::WorkerReport>& workers = view.roll.workers;
    return (unknown == Unknown::counts && !view.roll.is_complete()) ||
           std::any_of(workers.begin(), workers.end(), [&](const task::WorkerReport& each) {
               return each.worker_id != own_id_ && fits(each);
           });
}

}  // namespace warren::worker
