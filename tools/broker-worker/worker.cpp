#include "worker.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "warren/io/base/bytes.h"
#include "warren/io/base/debug.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/task/queues.h"

namespace warren::worker {
namespace {

// Only while there is a supply of short tasks to get on with.
constexpr io::Duration result_gathering = PrefetchTuner::nearby_supply / 5;
constexpr io::Duration retry_passage = std::chrono::seconds(1);
// A larger worker may be restarting, or about to start.
constexpr io::Duration longest_wait_for_larger = std::chrono::seconds(30);

// Without the flag, quorum may still be the virtual host's default.
WorkQueues work_queues_of(amqp::QueueType type, const amqp::Connection& connection) {
    const bool is_cluster = type == amqp::QueueType::quorum || connection.has_several_nodes();
    return is_cluster ? WorkQueues::maybe_replicated : WorkQueues::on_one_node;
}

std::uint32_t in_whole_ms(Time time) {
    const std::int64_t ms = std::chrono::round<std::chrono::milliseconds>(time).count();
    return static_cast<std::uint32_t>(std::min<std::int64_t>(ms, UINT32_MAX));
}

}  // namespace

Worker::Worker(io::Loop& loop, io::Output& output, const WorkerOptions& options, io::Guard& guard,
               std::vector<std::unique_ptr<Runner>> runners)
    : loop_(loop),
      output_(output),
      options_(options),
      guard_(guard),
      host_(io::host_name()),
      id_(io::random_hex(8)),
      scheduler_(options.scheduling),
      runners_(std::move(runners)),
      connection_(loop, options.broker, amqp::Connection::AtStart::keep_trying,
                  {.on_open = [this] { on_open(); }, .on_lost = [this] { on_lost(); }}),
      replies_(loop, connection_),
      consumers_(loop, connection_, options.queues, options.broker.queue_type, scheduler_,
                 std::bind_front(&Worker::on_delivery, this)),
      held_(loop, options.broker, connection_, consumers_, guard,
            {options.leases, work_queues_of(options.broker.queue_type, connection_), id_},
            {.on_change = [this] { tick_.schedule(); },
             .on_deadline = std::bind_front(&Worker::on_deadline, this)}),
      cancellations_(loop, options.broker, connection_, [this] { on_cancellations(); }),
      presence_(loop, connection_, options.queues, Presence::Route::presence_queue, consumers_,
                std::bind_front(&Worker::answer, this)),
      control_(loop, connection_, options.queues, Presence::Route::control_exchange, consumers_,
               std::bind_front(&Worker::answer, this)),
      peers_(loop, connection_, id_, [this] { tick_.schedule(); }),
      tick_(loop, [this] { tick(); }),
      wake_(loop) {
    output_.warn_of_stalls();
    if (options.log_dir) logs_.emplace(*options.log_dir);
    while (free_slots_.size() < runners_.size()) free_slots_.insert(free_slots_.size() + 1);
    if (options.scheduling.idle) tick_.schedule();
}

void Worker::leave() {
    using Signalled = event::Leave::Signalled;
    step(event::Leave{guard_.got_term() ? Signalled::all : Signalled::worker});
}

void Worker::on_open() {
    const amqp::Channel channel = connection_.open_channel();
    replies_.open();
    if (!scheduler_.is_leaving()) presence_.open();
    control_.open();
    consumers_.open(channel, [this, channel] {
        held_.open(channel);
        cancellations_.catch_up([this] { on_ready(); });
    });
}

void Worker::on_ready() {
    if (!std::exchange(announced_, true)) {
        output_.emit(io::event("ready")
                         .add("queues", options_.queues)
                         .add("jobs", runners_.size())
                         .add("host", host_));
        io::notify_ready();
    }
    step(event::Connected{connection_.round_trip()});
    tick();
}

void Worker::on_lost() {
    std::vector<JobId> leased = held_.on_lost();
    consumers_.clear();
    cancellations_.on_lost();
    presence_.close();
    control_.close();
    step(event::Disconnected{std::move(leased)});
}

void Worker::on_delivery(const std::string& queue, amqp::Delivery& delivery, ConsumerId consumer) {
    if (task::is_probe(delivery)) {
        const JobId id = held_.take(queue, std::move(delivery), consumer, {});
        held_.return_credit(id);
        return held_.release(id);
    }
    Job job{queue};
    try {
        job.task = read_task(delivery);
    } catch (const io::BadValue& error) {
        return refuse(queue, delivery, consumer, error.what());
    }
    const task::Key key = task::key_of(job.task.ticket.run, job.task.id);
    const std::size_t bytes = delivery.body.size();
    const JobId id = held_.take(queue, std::move(delivery), consumer, key);
    // Another program's task has no submission, so it is one by itself while we have it.
    if (job.task.submission == task::SubmissionId::unknown)
        job.task.submission = task::SubmissionId{io::random_number()};
    Job& added = jobs_.emplace_hint(jobs_.end(), id, std::move(job))->second;
    tick_.schedule();
    if (cancellations_.scope_for(queue, added.task)) return carry_out(effect::Discard{id});
    std::optional<Time> expires;
    if (added.task.expires) {
        const auto left = *added.task.expires - std::chrono::system_clock::now();
        if (left <= Time::zero()) return carry_out(effect::Expire{id});
        expires = io::Clock::now().time_since_epoch() + left;
    }
    const event::Delivered::Place place = place_for(added);
    std::optional<std::string> why = why_unfit_for(added.task);
    if (why && place == event::Delivered::Place::here)
        return send_attempts_result(id, 1, {.verdict = task::Verdict::error, .reason = std::move(*why)});
    has_seen_retries_ = has_seen_retries_ || added.task.retry_pause > io::Duration::zero();
    unload(id, added);
    step(event::Delivered{
        id, held_.attempts(id), static_cast<std::uint64_t>(key), place, added.task.retry_pause,
        static_cast<std::size_t>(std::ranges::find(options_.queues, queue) - options_.queues.begin()),
        added.task.slots, expires, bytes});
}

void Worker::unload(JobId id, Job& job) {
    if (!held_.is_on_disk(id)) return;
    task::drop_bulk(job.task);
    std::string().swap(job.task.ticket.meta);
    job.is_unloaded = true;
}

Worker::Job& Worker::load(JobId id) {
    Job& job = jobs_.at(id);
    const std::optional<std::string> body =
        std::exchange(job.is_unloaded, false) ? held_.body(id) : std::nullopt;
    if (!body) return job;
    const task::SubmissionId submission = job.task.submission;
    job.task = task::decode_task(*body).value();
    job.task.submission = submission;
    return job;
}

std::optional<std::string> Worker::why_unfit_for(const task::Task& task) const {
    if (!task.unknown_requirement.empty())
        return fmt::format("the task needs {}, which its worker lacks; upgrade that",
                           io::quote(task.unknown_requirement));
    if (!task.command.empty() && !options_.runs_any_command)
        return "the task brings a command, but its worker was started without --any-command";
    if (task.command.empty() && !options_.runs_plain_tasks)
        return "the task brings no command, and its worker has none of its own; use broker-submit run";
    if (task.moves_files() && !options_.moves_files)
        return "the task moves files, but its worker has --persistent or --repository";
    if (is_too_big(task)) {
        return fmt::format(
            "the task needs {} slots, and for {} no worker of its queue has had that many (-j)", task.slots,
            io::format_duration(longest_wait_for_larger));
    }
    return std::nullopt;
}

void Worker::on_cancellations() {
    std::vector<JobId> cancelled;
    for (const auto& [id, job] : jobs_) {
        if (cancellations_.scope_for(job.queue, job.task)) cancelled.push_back(id);
    }
    for (const JobId id : cancelled) step(event::Cancel{id});
}

event::Delivered::Place Worker::place_for(const Job& job) {
    using Place = event::Delivered::Place;
    // Its result would only wait with the others.
    if (replies_.is_refusing(job.task.reply.result)) return Place::elsewhere;
    if (is_too_big(job.task)) {
        const bool is_hopeless =
            peers_.time_without_one_for(job.queue, job.task.slots) >= longest_wait_for_larger;
        return is_hopeless ? Place::here : Place::elsewhere;
    }
    const std::vector<std::string>& failed_on = job.task.failed_on;
    if (std::find(failed_on.begin(), failed_on.end(), id_) == failed_on.end()) return Place::here;
    if (!peers_.has_one_for(job.queue, job.task, scheduler_.monitor().health()).value_or(true))
        return Place::here;
    passes_retry_until_ = io::Clock::now() + retry_passage;
    return Place::elsewhere;
}

void Worker::refuse(const std::string& queue, amqp::Delivery& delivery, ConsumerId consumer,
                    const std::string& why) {
    io::warn(fmt::format("refused a message from {}: {}", io::quote(queue), why));
    if (!options_.quiet) output_.emit(io::event("error").add("queue", queue).add("message", why));
    const amqp::Properties about = delivery.properties;
    const JobId id = held_.take(queue, std::move(delivery), consumer, {});
    held_.return_credit(id);
    tick_.schedule();
    replies_.complain(about, why, [this, id] {
        held_.release(id);
        tick_.schedule();
    });
}

void Worker::on_deadline(JobId id, io::Instant deadline) {
    const auto found = jobs_.find(id);
    if (found != jobs_.end() && found->second.runner != nullptr) found->second.runner->set_deadline(deadline);
}

void Worker::on_end(JobId id, Ending ending) {
    Job& job = jobs_.at(id);
    job.runner->set_deadline(std::nullopt);
    job.execution->log.reset();
    if (const std::uint64_t dropped = job.execution->dropped_statuses; dropped > 0)
        replies_.note_dropped_statuses(job.task, dropped);
    job.runner = nullptr;
    free_slots_.insert(job.execution->slot);
    if (is_interrupted(ending.outcome, algo::Interrupted::By::deadline)) {
        io::warn(fmt::format(
            "ended the task {}: the broker did not renew its --lease of {} in time, so it starts again",
            io::quote(job.task.id), io::format_duration(options_.leases.length)));
    }
    if (ending.result.verdict != task::Verdict::ok) last_failure_ = ending.result.reason;
    job.result = std::make_unique<task::Result>(std::move(ending.result));
    const TermSign unless_seen = ending.handled_term ? TermSign::handled : TermSign::none;
    step(event::Ended{id, ending.outcome, job.task.data.size() + job.result->data.size(),
                      ending.shows_term ? TermSign::seen : unless_seen});
}

void Worker::ask_peers(event::Tick& facts) {
    using Others = algo::HealthMonitor::Others;
    const algo::Health health = scheduler_.monitor().health();
    const bool may_leave = options_.scheduling.drain && has_seen_retries_ && held_.empty();
    std::size_t answered = 0;
    std::size_t healthier = 0;
    for (const std::string& queue : options_.queues) {
        if (may_leave && peers_.has_one_expecting_retry(queue).value_or(true))
            facts.others_expect_retry = true;
        if (health == algo::Health::well) continue;
        const std::optional<bool> answer = peers_.has_one_healthier(queue, health);
        answered += answer ? 1U : 0U;
        healthier += answer.value_or(false) ? 1U : 0U;
    }
    if (answered == options_.queues.size())
        others_ = healthier == answered ? Others::some_are_well : Others::none_is_well;
    facts.others = others_;
    if (const std::optional<JobId> held_up = scheduler_.held_up(io::Clock::now().time_since_epoch())) {
        const Job& job = jobs_.at(*held_up);
        facts.others_have_room = peers_.has_one_with_room(job.queue, job.task.slots).value_or(false);
    }
}

void Worker::report_health() {
    const algo::Health health = scheduler_.monitor().health();
    if (std::exchange(reported_health_, health) == health) return;
    if (health == algo::Health::broken) {
        io::warn(fmt::format("{}; leaving the tasks to other workers, and trying one now and then",
                             last_failure_));
    } else if (health == algo::Health::failing) {
        io::warn(fmt::format(
            "slowing down until a task succeeds: the last {} have failed at once, the latest with: {}",
            scheduler_.monitor().streak(), last_failure_));
    }
}

void Worker::tick() {
    if (output_.congested() && !std::exchange(awaits_reader_, true)) {
        output_.when_written([this] {
            awaits_reader_ = false;
            tick_.schedule();
        });
    }
    event::Tick facts{.is_backed_up = output_.congested() || replies_.is_backed_up(),
                      .holds_deliveries = !held_.empty(),
                      .holds_results = unsent_results_ > 0,
                      .is_recovering = held_.is_recovering(),
                      .has_new_queue = held_.is_settling()};
    if (!scheduler_.is_leaving()) ask_peers(facts);
    step(facts);
    report_health();
    // A timer that comes too early costs one idle tick, which is less than moving it for each task.
    const std::optional<Time> due = scheduler_.wake_at();
    if (!due || (wake_.armed() && wake_at_ <= *due)) return;
    wake_at_ = *due;
    wake_.start_at(io::Instant(*due), [this] { tick(); });
}

void Worker::step(const Event& event) {
    if (!std::holds_alternative<event::Tick>(event)) tick_.schedule();
    for (const Effect& effect : scheduler_.step(event, io::Clock::now().time_since_epoch()))
        std::visit([this](const auto& each) { carry_out(each); }, effect);
}

void Worker::carry_out(effect::StoreAttempt store) {
    held_.record(store.job, store.attempt, [this, id = store.job] { step(event::AttemptStored{id}); });
}

void Worker::carry_out(effect::Start start) {
    const JobId id = start.job;
    Job& job = load(id);
    held_.note(id, start.attempt);
    const std::size_t slot = free_slots_.extract(free_slots_.begin()).value();
    job.runner = runners_[slot - 1].get();
    job.runner->set_deadline(held_.deadline(id));
    job.execution = std::make_unique<Execution>(Execution{
        job.task.ticket.earlier_attempts + start.attempt.started, std::chrono::system_clock::now(), slot});
    std::optional<LogFile>& log = job.execution->log;
    if (logs_) log = logs_->open(job.task.id, job.execution->attempt);
    if (io::is_debugging()) io::debug("running the task {}", io::quote(job.task.id));
    job.runner->run({.task = &job.task,
                     .attempt = job.execution->attempt,
                     .on_status =
                         [this, &job](task::Status status) {
                             if (!replies_.send_status(job.task, std::move(status)))
                                 ++job.execution->dropped_statuses;
                         },
                     .on_output =
                         [&log](std::string_view bytes) {
                             if (log) log->write(bytes);
                         },
                     .on_end = std::bind_front(&Worker::on_end, this, id),
                     .slot = slot});
}

void Worker::carry_out(effect::Abort abort) {
    Runner& runner = *jobs_.at(abort.job).runner;
    if (!abort.if_unstarted || runner.is_preparing()) runner.abort();
}

void Worker::carry_out(effect::Report report) {
    task::Result& result = *jobs_.at(report.job).result;
    result.ms = in_whole_ms(report.took);
    if (report.may_gather) replies_.gather(result_gathering);
    send_attempts_result(report.job, report.attempt, std::move(result));
}

void Worker::carry_out(effect::GiveUp give_up) {
    task::Result result{
        .verdict = task::Verdict::worker_error,
        .reason = fmt::format("its worker died or lost the broker in each of {} attempts", give_up.attempts)};
    send_attempts_result(give_up.job, give_up.attempts, std::move(result));
}

void Worker::carry_out(effect::Discard discard) {
    const Job& job = load(discard.job);
    task::Result result = task::cancelled_result(
        job.task, cancellations_.scope_for(job.queue, job.task).value_or(task::CancelScope::task));
    if (job.result) {
        replies_.drop_files(task::queues_of(job.result->files));
        result.data = std::move(job.result->data);
        result.log = std::move(job.result->log);
        result.attempt = job.execution->attempt;
        result.host = host_;
        result.ms = in_whole_ms(discard.took);
    }
    send_result(discard.job, std::move(result));
}

void Worker::send_attempts_result(JobId id, std::uint32_t attempt, task::Result result) {
    const Job& job = load(id);
    result.id = job.task.id;
    result.attempt = job.task.ticket.earlier_attempts + attempt;
    result.host = host_;
    result.ticket = job.task.ticket;
    result.submitted = job.task.submitted;
    if (result.verdict != task::Verdict::ok) {
        // For a retry to avoid us.
        result.worker_id = id_;
        // A later release's task may be retried in a way that we do not know.
        if (job.task.ticket.round < job.task.retries && job.task.unknown_requirement.empty())
            return retry(id, result);
        if (job.task.retry_pause > io::Duration::zero())
            departures_.note(job.queue, job.task, job.task.retry_pause);
    }
    send_result(id, std::move(result));
}

// The task stays ours during the pause, so the broker has it at every moment, as it has a running one.
void Worker::retry(JobId id, const task::Result& failure) {
    Job& job = jobs_.at(id);
    print(job.queue, failure);
    held_.begin_next_round(id, failure);
    held_.return_credit(id);
    held_.step_aside(id);
    job.result.reset();
    job.execution.reset();
    unload(id, job);
    const io::Duration longest = task::longest_pause_before(job.task.ticket.round + 1);
    step(event::Postpone{id, io::Backoff(longest, longest).next()});
}

void Worker::print(const std::string& queue, const task::Result& result) {
    if (options_.quiet) return;
    io::Object line = io::event("task");
    line.add("id", result.id).add("queue", queue).add("status", task::name_of(result.verdict));
    if (!result.reason.empty()) line.add("reason", result.reason);
    line.add_if("revision", result.revision);
    output_.emit(line.add_if("exit", result.exit).add_if("attempt", result.attempt).add_if("ms", result.ms));
}

void Worker::send_result(JobId id, task::Result result) {
    const Job job = std::move(jobs_.extract(id).mapped());
    if (job.execution) result.started = job.execution->started;
    held_.return_credit(id);
    // The broker forgets a task once it is acknowledged, so the result must be safe first.
    auto on_sent = [this, id, queue = job.queue](const task::Result& sent) {
        --unsent_results_;
        held_.release(id);
        tick_.schedule();
        print(queue, sent);
    };
    const auto on_refused = [this, id] {
        held_.step_aside(id);
        tick_.schedule();
    };
    ++unsent_results_;
    replies_.send_result(job.task, std::move(result), {std::move(on_sent), on_refused});
}

void Worker::carry_out(effect::HandBack hand_back) {
    const Job job = std::move(jobs_.extract(hand_back.job).mapped());
    if (job.result) replies_.drop_files(task::queues_of(job.result->files));
    departures_.note(job.queue, job.task, {});
    held_.hand_back(hand_back.job, hand_back.attempts);
}

void Worker::carry_out(effect::CheckQueues) {
    consumers_.check_queues([this](bool tasks_wait) { step(event::QueuesChecked{tasks_wait}); });
}

void Worker::carry_out(effect::Resign) {
    consumers_.ask({effect::Ask::For::supply, 0});
    presence_.close();
}

void Worker::carry_out(effect::Close) {
    held_.close([this] { connection_.close([this] { loop_.stop(); }); });
}

}  // namespace warren::worker
