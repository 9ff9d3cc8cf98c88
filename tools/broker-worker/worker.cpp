#include "worker.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "warren/io/base/environment.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::worker {
namespace {

using namespace std::chrono_literals;

// A fetched task that has waited this long goes back, for a worker that is free.
constexpr io::Duration longest_wait = 250ms;
// Only while there is a supply of short tasks to get on with.
constexpr io::Duration result_gathering = PrefetchTuner::supply / 5;
constexpr io::Duration drain_check_period = 50ms;
// After that the broker takes back by itself what we could not hand back.
constexpr io::Duration longest_settling = 3s;
constexpr std::size_t most_unconfirmed = 4096;
constexpr std::size_t most_unconfirmed_bytes = std::size_t{8} << 20U;

// Without the flag, quorum may still be the virtual host's default.
WorkQueues work_queues_of(amqp::QueueType type, const amqp::Connection& connection) {
    const bool is_cluster = type == amqp::QueueType::quorum || connection.has_several_nodes();
    return is_cluster ? WorkQueues::maybe_replicated : WorkQueues::on_one_node;
}

}  // namespace

Worker::Worker(io::Loop& loop, io::Output& output, const WorkerOptions& options,
               std::vector<std::unique_ptr<Runner>> runners)
    : loop_(loop),
      output_(output),
      options_(options),
      host_(io::host_name()),
      connection_(loop, options.broker, amqp::Connection::AtStart::keep_trying,
                  {.on_open = [this] { on_open(); }, .on_lost = [this] { on_lost(); }}),
      publisher_(loop, connection_),
      held_(loop, connection_, publisher_, options.renew,
            work_queues_of(options.broker.queue_type, connection_), [this] { step_.schedule(); }),
      recovery_(loop, options.broker, connection_, publisher_, [this] { step_.schedule(); }),
      consumers_(loop, connection_, options.queues, options.broker.queue_type,
                 [this](const std::string& queue, amqp::Delivery& delivery, Consumers::Share share,
                        Consumers::Origin origin) {
                     on_delivery(queue, delivery, std::move(share), std::move(origin));
                 }),
      tuner_(runners.size()),
      step_(loop, [this] { step(); }),
      stall_(loop),
      look_again_(loop),
      deadline_(loop) {
    for (auto& runner : runners) slots_.push_back({std::move(runner)});
}

void Worker::on_open() {
    if (phase_ != Phase::offline) return;
    const amqp::Channel channel = connection_.open_channel();
    publisher_.open();
    held_.open(channel);
    consumers_.open(channel, [this] {
        if (phase_ != Phase::offline) return;
        phase_ = Phase::working;
        recovery_.open();
        if (!std::exchange(announced_, true)) {
            output_.emit(io::event("ready")
                             .add("queues", options_.queues)
                             .add("jobs", slots_.size())
                             .add("host", host_));
            io::notify_ready();
        }
        step();
    });
}

// The broker gives our tasks to others now, so ours must not run on beside them.
void Worker::on_lost() {
    if (phase_ == Phase::working) phase_ = Phase::offline;
    waiting_.clear();
    loner_.reset();
    recovery_.adopt(held_.abandon());
    consumers_.clear();
    publisher_.clear();
    looking_ = false;
    for (Slot& slot : slots_) {
        if (slot.state == Slot::State::preparing) slot = {std::move(slot.runner)};
        if (slot.state != Slot::State::running && slot.state != Slot::State::recalled) continue;
        slot.state = Slot::State::lost;
        slot.runner->abort();
    }
    step_.schedule();
}

void Worker::on_delivery(const std::string& queue, amqp::Delivery& delivery, Consumers::Share share,
                         Consumers::Origin origin) {
    step_.schedule();
    Job job{.queue = queue, .share = std::move(share), .since = io::Clock::now()};
    try {
        job.task = read_task(delivery);
    } catch (const io::BadValue& error) {
        return refuse(queue, delivery, std::move(origin), error.what());
    }
    job.id = held_.take(queue, std::move(delivery), std::move(origin));
    job.attempt = job.before = held_.attempts(job.id);
    if (const std::optional<Attempts> attempt = next_attempt(job.before, options_.max_attempts)) {
        job.attempt = *attempt;
        return waiting_.push_back(std::move(job));
    }
    conclude(job, {.verdict = task::Verdict::worker_error,
                   .reason = fmt::format("its worker died or lost the broker in each of {} attempts",
                                         job.before.started)});
}

void Worker::refuse(const std::string& queue, amqp::Delivery& delivery, Consumers::Origin origin,
                    const std::string& why) {
    io::warn(fmt::format("refused a message from {}: {}", io::quote(queue), why));
    if (!options_.quiet) output_.emit(io::event("error").add("queue", queue).add("message", why));
    const amqp::Properties about = delivery.properties;
    replies_.complain(about, why, [this, job = held_.take(queue, std::move(delivery), std::move(origin))] {
        held_.release(job);
        step_.schedule();
    });
}

void Worker::step() {
    if (phase_ == Phase::offline || phase_ == Phase::closing) return;
    if (phase_ != Phase::working) return continue_leaving();
    start_waiting();
    adjust_consumers();
    if (!waiting_.empty() && !stall_.armed()) check_stall();
    if (output_.congested() && !std::exchange(awaits_reader_, true)) {
        output_.when_written([this] {
            awaits_reader_ = false;
            step_.schedule();
        });
    }
    if (options_.drain) check_drained();
}

void Worker::start_waiting() {
    for (Slot& slot : slots_) {
        if (slot.state != Slot::State::free) continue;
        if (waiting_.empty() || is_backed_up() || is_reserved()) break;
        Job job = std::move(waiting_.front());
        waiting_.pop_front();
        if (job.attempt.isolation == Isolation::alone) {
            loner_ = std::move(job);
        } else {
            assign(slot, std::move(job));
        }
    }
    if (loner_ && busy_slots() == 0) assign(slots_.front(), *std::exchange(loner_, std::nullopt));
}

void Worker::assign(Slot& slot, Job job) {
    slot.job = std::move(job);
    slot.state = Slot::State::preparing;
    if (must_be_written_first(slot.job->attempt)) {
        return held_.write_down(slot.job->id, slot.job->attempt, [this, &slot] { run(slot); });
    }
    held_.note(slot.job->id, slot.job->attempt);
    run(slot);
}

void Worker::run(Slot& slot) {
    Job& job = *slot.job;
    slot.state = Slot::State::running;
    job.since = io::Clock::now();
    slot.runner->run(
        {.task = &job.task,
         .attempt = job.task.ticket.earlier_attempts + job.attempt.started,
         .on_status =
             [this, &slot](task::Status status) {
                 if (slot.state == Slot::State::running)
                     replies_.send_status(slot.job->task, std::move(status));
             },
         .on_end = [this, &slot](std::optional<task::Result> result) { on_end(slot, std::move(result)); }});
}

void Worker::on_end(Slot& slot, std::optional<task::Result> result) {
    const Job job = *std::exchange(slot.job, std::nullopt);
    step_.schedule();
    const Slot::State state = std::exchange(slot.state, Slot::State::free);
    if (state == Slot::State::lost) return;
    if (!result) {
        // Unless we ended it, it killed its guard, and nobody else is to blame.
        const bool ended_by_us = phase_ == Phase::aborting || state == Slot::State::recalled;
        return held_.hand_back(job.id,
                               ended_by_us ? job.before : Attempts{job.attempt.started, Isolation::alone});
    }
    const io::Duration took = io::Clock::now() - job.since;
    tuner_.finished(took, job.task.data.size() + result->data.size());
    result->ms = static_cast<std::uint32_t>(
        std::min<std::int64_t>(std::chrono::round<std::chrono::milliseconds>(took).count(), UINT32_MAX));
    if (waiting_.size() > slots_.size()) publisher_.gather(result_gathering);
    conclude(job, std::move(*result));
}

void Worker::conclude(const Job& job, task::Result result) {
    result.id = job.task.id;
    result.attempt = job.task.ticket.earlier_attempts + job.attempt.started;
    result.host = host_;
    result.ticket = job.task.ticket;
    // The broker forgets a task once it is acknowledged, so the result must be safe first.
    replies_.send_result(
        job.task, std::move(result), [this, id = job.id, queue = job.queue](const task::Result& sent) {
            held_.release(id);
            step_.schedule();
            if (options_.quiet) return;
            io::Object line = io::event("task");
            line.add("id", sent.id).add("queue", queue).add("status", task::name_of(sent.verdict));
            if (!sent.reason.empty()) line.add("reason", sent.reason);
            line.add_if("revision", sent.revision);
            output_.emit(
                line.add_if("exit", sent.exit).add_if("attempt", sent.attempt).add_if("ms", sent.ms));
        });
}

void Worker::adjust_consumers() {
    const auto drop_share_of_copy = [&](std::optional<Job>& job) {
        if (job && held_.is_copy(job->id)) job->share.reset();
    };
    drop_share_of_copy(loner_);
    for (Slot& slot : slots_) {
        if (slot.state != Slot::State::lost) drop_share_of_copy(slot.job);
    }
    if (is_reserved() || is_backed_up()) return consumers_.ask_for_exactly(0);
    if (tuner_.depth() > 1) return consumers_.ask_for_supply(slots_.size() * tuner_.depth());
    consumers_.ask_for_exactly(slots_.size() - std::min(slots_.size(), busy_slots() + waiting_.size()));
}

void Worker::check_stall() {
    if (waiting_.empty()) return;
    const io::Instant due = waiting_.front().since + longest_wait;
    if (io::Clock::now() < due) return stall_.start_at(due, [this] { check_stall(); });
    tuner_.stalled();
    consumers_.ask_for_exactly(0);
    hand_back_waiting();
    step_.schedule();
}

void Worker::hand_back_waiting() {
    for (const Job& job : std::exchange(waiting_, {})) held_.hand_back(job.id, job.before);
}

void Worker::check_drained() {
    if (!held_.empty() || !recovery_.empty() || looking_ || look_again_.armed()) return;
    looking_ = true;
    consumers_.look([this, taken = held_.taken()](bool tasks_wait) {
        looking_ = false;
        if (phase_ != Phase::working) return;
        if (!tasks_wait && taken == held_.taken()) return leave();
        look_again_.start(drain_check_period, [this] { step(); });
    });
}

void Worker::leave() {
    if (phase_ == Phase::closing) return loop_.stop();
    if (phase_ == Phase::settling) return deadline_.start({}, [this] { close(); });
    if (phase_ == Phase::offline || phase_ == Phase::working) {
        phase_ = Phase::in_grace;
        consumers_.ask_for_supply(0);
        consumers_.leave_presence();
        deadline_.start(options_.grace, [this] { leave(); });
    } else {
        phase_ = Phase::aborting;
        deadline_.cancel();
        for (Slot& slot : slots_) {
            if (slot.state != Slot::State::free) slot.runner->abort();
        }
    }
    continue_leaving();
}

void Worker::continue_leaving() {
    if (loner_) waiting_.push_back(*std::exchange(loner_, std::nullopt));
    for (Slot& slot : slots_) {
        if (slot.state == Slot::State::running && slot.runner->is_preparing()) {
            slot.state = Slot::State::recalled;
            slot.runner->abort();
        }
        if (slot.state != Slot::State::preparing) continue;
        waiting_.push_back(std::move(*slot.job));
        slot = {std::move(slot.runner)};
    }
    hand_back_waiting();
    if (busy_slots() > 0) return;
    if (phase_ != Phase::settling) {
        phase_ = Phase::settling;
        deadline_.start(longest_settling, [this] { close(); });
        // For the deliveries that were on their way when we stopped asking.
        looking_ = consumers_.is_open();
        consumers_.look([this](bool) {
            looking_ = false;
            step();
        });
    }
    if (held_.empty() && !held_.is_settling() && !looking_) close();
}

void Worker::close() {
    phase_ = Phase::closing;
    deadline_.cancel();
    held_.close();
    connection_.close([this] { loop_.stop(); });
}

std::size_t Worker::busy_slots() const {
    return static_cast<std::size_t>(std::count_if(
        slots_.begin(), slots_.end(), [](const Slot& slot) { return slot.state != Slot::State::free; }));
}

bool Worker::is_backed_up() const {
    return output_.congested() || publisher_.messages() > most_unconfirmed ||
           publisher_.bytes() > most_unconfirmed_bytes;
}

// A last attempt always takes the first slot.
bool Worker::is_reserved() const {
    const std::optional<Job>& first = slots_.front().job;
    return loner_ || (first && first->attempt.isolation == Isolation::alone);
}

}  // namespace warren::worker
