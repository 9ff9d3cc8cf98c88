#include "sender.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "control/queue_stats.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/task/queues.h"

namespace warren::submit {
namespace {

constexpr std::size_t most_unconfirmed_tasks = 5000;
constexpr std::size_t most_unconfirmed_task_bytes = std::size_t{8} << 20U;
// A worker that is started together with us gets this long to show up.
constexpr io::Duration pause_before_worker_check = std::chrono::milliseconds(500);

}  // namespace

void Sender::open() {
    is_open_ = true;
    publisher_.open();
    for (auto& [name, queue] : queues_) {
        if (queue.state != Queue::State::ready) declare(name, queue);
    }
}

void Sender::send(const task::Task& task, Done done) {
    amqp::Outgoing message = task::message_for(task.queue, task::correlation_id_of(task), task::encode(task));
    message.properties.reply_to = task.reply.error;
    route({std::move(message), std::move(done)});
    if (task.slots == 1 || task.slots <= queues_.at(task.queue).slots) return;
    queues_.at(task.queue).slots = task.slots;
    worker_check_.start(pause_before_worker_check, [this] { check_for_workers([] {}); });
}

bool Sender::is_busy() const {
    return publisher_.messages() >= most_unconfirmed_tasks ||
           publisher_.bytes() >= most_unconfirmed_task_bytes;
}

void Sender::route(PendingTask pending) {
    auto& [name, queue] = *queues_.try_emplace(pending.message.route.key).first;
    if (queue.state != Queue::State::ready) {
        queue.pending_tasks.push_back(std::move(pending));
        ++parked_;
        if (queue.state == Queue::State::unknown && is_open_) declare(name, queue);
        return;
    }
    publisher_.publish(
        std::move(pending.message), [this, &state = queue.state, done = std::move(pending.done)](
                                        amqp::Publisher::Result published, amqp::Outgoing& message) {
            if (published == amqp::Publisher::Result::confirmed) return done(std::nullopt);
            if (published == amqp::Publisher::Result::too_large) {
                return done(fmt::format(
                    "the task is larger than the broker's limit: {} bytes, and max_message_size is {}",
                    message.body.size(), publisher_.size_limit()));
            }
            // Someone has deleted the queue.
            if (state == Queue::State::ready) state = Queue::State::unknown;
            route({std::move(message), done});
        });
}

void Sender::declare(const std::string& name, Queue& queue) {
    queue.state = Queue::State::declaring;
    connection_.ensure_queue({.name = name, .type = type_}, [this, &queue](const amqp::QueueInfo& found) {
        queue.state = Queue::State::ready;
        if (found.consumers > 0) queue.needs_worker_check = false;
        if (queue.needs_worker_check)
            worker_check_.start(pause_before_worker_check, [this] { check_for_workers([] {}); });
        parked_ -= queue.pending_tasks.size();
        for (PendingTask& pending : std::exchange(queue.pending_tasks, {})) route(std::move(pending));
    });
}

void Sender::check_for_workers(const io::Callback& done) {
    worker_check_.cancel();
    const auto unchecked = std::find_if(queues_.begin(), queues_.end(),
                                        [](const auto& each) { return each.second.needs_worker_check; });
    if (unchecked == queues_.end()) return check_slots(done);
    query_queue_stats(connection_, unchecked->first, [this, unchecked, done](QueueStats stats) {
        if (std::exchange(unchecked->second.needs_worker_check, false) && stats.workers == 0)
            warn_of_no_worker(unchecked->first, unchecked->second);
        check_for_workers(done);
    });
}

void Sender::watch_workers() {
    for (auto& [name, queue] : queues_) {
        if (queue.served == Queue::Served::warned_of ||
            std::exchange(queue.served, Queue::Served::earlier) == Queue::Served::lately)
            continue;
        query_queue_stats(connection_, name, [&name = name, &queue = queue](QueueStats stats) {
            if (queue.served == Queue::Served::earlier && stats.workers == 0 && stats.waiting > 0)
                warn_of_no_worker(name, queue);
        });
    }
}

void Sender::warn_of_no_worker(const std::string& name, Queue& queue) {
    queue.served = Queue::Served::warned_of;
    io::warn(fmt::format("the queue {} has no worker; its tasks wait until one starts", io::quote(name)));
}

void Sender::check_slots(const io::Callback& done) {
    const auto unchecked = std::ranges::find_if(
        queues_, [](const auto& each) { return each.second.checked_slots < each.second.slots; });
    if (unchecked == queues_.end()) return done();
    roll_call_.emplace(
        loop_, connection_, unchecked->first, [this, unchecked, done](const std::optional<task::Roll>& roll) {
            const std::uint32_t needed = unchecked->second.checked_slots = unchecked->second.slots;
            if (roll && roll->is_complete() && !roll->workers.empty()) {
                const std::uint32_t most =
                    std::ranges::max(roll->workers, {}, &task::WorkerReport::slots).slots;
                if (most < needed) {
                    io::warn(fmt::format(
                        "a task needs {} slots, but the largest worker of {} has {} (-j); it will "
                        "fail unless a larger one starts soon",
                        needed, io::quote(unchecked->first), most));
                }
            }
            check_slots(io::Callback(done));
        });
}

void Sender::note_served(const std::string& queue) {
    const auto found = queues_.find(queue);
    if (found == queues_.end()) return;
    found->second.needs_worker_check = false;
    found->second.served = Queue::Served::lately;
}

}  // namespace warren::submit
