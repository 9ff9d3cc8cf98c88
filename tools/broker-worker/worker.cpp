#include "worker.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "warren/io/base/environment.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::worker {
namespace {

// Only while there is a supply of short tasks to get on with.
constexpr io::Duration result_gathering = PrefetchTuner::supply / 5;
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
      scheduler_(options.scheduling),
      runners_(std::move(runners)),
      connection_(loop, options.broker, amqp::Connection::AtStart::keep_trying,
                  {.on_open = [this] { on_open(); }, .on_lost = [this] { on_lost(); }}),
      publisher_(loop, connection_),
      consumers_(loop, connection_, options.queues, options.broker.queue_type,
                 std::bind_front(&Worker::on_delivery, this)),
      held_(loop, connection_, publisher_, consumers_, options.renew,
            work_queues_of(options.broker.queue_type, connection_), [this] { tick_.schedule(); }),
      recovery_(loop, options.broker, connection_, publisher_, [this] { tick_.schedule(); }),
      tick_(loop, [this] { tick(); }),
      wake_(loop) {
    for (const auto& runner : runners_) idle_runners_.push_back(runner.get());
}

void Worker::on_open() {
    if (scheduler_.is_leaving()) return;
    const amqp::Channel channel = connection_.open_channel();
    publisher_.open();
    held_.open(channel);
    consumers_.open(channel, [this] {
        if (scheduler_.is_leaving()) return;
        recovery_.open();
        if (!std::exchange(announced_, true)) {
            output_.emit(io::event("ready")
                             .add("queues", options_.queues)
                             .add("jobs", runners_.size())
                             .add("host", host_));
            io::notify_ready();
        }
        step(event::Connected{});
        tick();
    });
}

void Worker::on_lost() {
    recovery_.adopt(held_.abandon());
    consumers_.clear();
    publisher_.clear();
    step(event::Disconnected{});
}

void Worker::on_delivery(const std::string& queue, amqp::Delivery& delivery, ConsumerId consumer) {
    Job job{queue};
    try {
        job.task = read_task(delivery);
    } catch (const io::BadValue& error) {
        return refuse(queue, delivery, consumer, error.what());
    }
    const JobId id = held_.take(queue, std::move(delivery), consumer);
    jobs_.emplace_hint(jobs_.end(), id, std::move(job));
    step(event::Delivered{id, held_.attempts(id)});
}

void Worker::refuse(const std::string& queue, amqp::Delivery& delivery, ConsumerId consumer,
                    const std::string& why) {
    io::warn(fmt::format("refused a message from {}: {}", io::quote(queue), why));
    if (!options_.quiet) output_.emit(io::event("error").add("queue", queue).add("message", why));
    const amqp::Properties about = delivery.properties;
    const JobId id = held_.take(queue, std::move(delivery), consumer);
    held_.return_credit(id);
    tick_.schedule();
    replies_.complain(about, why, [this, id] {
        held_.release(id);
        tick_.schedule();
    });
}

void Worker::on_end(JobId id, const algo::Outcome& outcome, task::Result result) {
    Job& job = jobs_.at(id);
    idle_runners_.push_back(job.runner);
    result_ = std::move(result);
    step(event::Ended{id, outcome, job.task.data.size() + result_.data.size()});
    result_ = {};
}

void Worker::tick() {
    if (output_.congested() && !std::exchange(awaits_reader_, true)) {
        output_.when_written([this] {
            awaits_reader_ = false;
            tick_.schedule();
        });
    }
    step(event::Tick{.is_backed_up = output_.congested() || publisher_.messages() > most_unconfirmed ||
                                     publisher_.bytes() > most_unconfirmed_bytes,
                     .holds_deliveries = !held_.empty(),
                     .is_recovering = !recovery_.empty(),
                     .has_new_queue = held_.is_settling()});
    // A timer that comes too early costs one idle tick, which is less than moving it for each task.
    const std::optional<Time> due = scheduler_.wake_at();
    if (!due || (wake_.armed() && wake_at_ <= *due)) return;
    wake_at_ = *due;
    wake_.start_at(io::Instant(*due), [this] { tick(); });
}

void Worker::step(const Event& event) {
    if (!std::holds_alternative<event::Tick>(event)) tick_.schedule();
    for (const Effect& effect : scheduler_.step(event, io::Clock::now().time_since_epoch()))
        std::visit([this](auto each) { carry_out(each); }, effect);
}

void Worker::carry_out(effect::StoreAttempt store) {
    held_.record(store.job, store.attempt, [this, id = store.job] { step(event::AttemptStored{id}); });
}

void Worker::carry_out(effect::Start start) {
    const JobId id = start.job;
    Job& job = jobs_.at(id);
    held_.note(id, start.attempt);
    job.runner = idle_runners_.back();
    idle_runners_.pop_back();
    job.runner->run({.task = &job.task,
                     .attempt = job.task.ticket.earlier_attempts + start.attempt.started,
                     .on_status =
                         [this, id](task::Status status) {
                             if (held_.holds(id)) replies_.send_status(jobs_.at(id).task, std::move(status));
                         },
                     .on_end = std::bind_front(&Worker::on_end, this, id)});
}

void Worker::carry_out(effect::Abort abort) {
    Runner& runner = *jobs_.at(abort.job).runner;
    if (!abort.if_unstarted || runner.is_preparing()) runner.abort();
}

void Worker::carry_out(effect::Report report) {
    const std::int64_t ms = std::chrono::round<std::chrono::milliseconds>(report.took).count();
    result_.ms = static_cast<std::uint32_t>(std::min<std::int64_t>(ms, UINT32_MAX));
    if (report.may_gather) publisher_.gather(result_gathering);
    send_result(report.job, report.attempt, std::move(result_));
}

void Worker::carry_out(effect::GiveUp give_up) {
    task::Result result{
        .verdict = task::Verdict::worker_error,
        .reason = fmt::format("its worker died or lost the broker in each of {} attempts", give_up.attempts)};
    send_result(give_up.job, give_up.attempts, std::move(result));
}

void Worker::send_result(JobId id, std::uint32_t attempt, task::Result result) {
    const Job job = std::move(jobs_.extract(id).mapped());
    result.id = job.task.id;
    result.attempt = job.task.ticket.earlier_attempts + attempt;
    result.host = host_;
    result.ticket = job.task.ticket;
    held_.return_credit(id);
    // The broker forgets a task once it is acknowledged, so the result must be safe first.
    replies_.send_result(
        job.task, std::move(result), [this, id, queue = job.queue](const task::Result& sent) {
            held_.release(id);
            tick_.schedule();
            if (options_.quiet) return;
            io::Object line = io::event("task");
            line.add("id", sent.id).add("queue", queue).add("status", task::name_of(sent.verdict));
            if (!sent.reason.empty()) line.add("reason", sent.reason);
            line.add_if("revision", sent.revision);
            output_.emit(
                line.add_if("exit", sent.exit).add_if("attempt", sent.attempt).add_if("ms", sent.ms));
        });
}

void Worker::carry_out(effect::HandBack hand_back) {
    jobs_.erase(hand_back.job);
    held_.hand_back(hand_back.job, hand_back.attempts);
}

void Worker::carry_out(effect::Ask ask) {
    ask.kind == effect::Ask::For::supply ? consumers_.ask_for_supply(ask.tasks)
                                         : consumers_.ask_for_exactly(ask.tasks);
}

void Worker::carry_out(effect::CheckQueues) {
    consumers_.check_queues([this](bool tasks_wait) { step(event::QueuesChecked{tasks_wait}); });
}

void Worker::carry_out(effect::Close) {
    held_.close();
    connection_.close([this] { loop_.stop(); });
}

}  // namespace warren::worker
