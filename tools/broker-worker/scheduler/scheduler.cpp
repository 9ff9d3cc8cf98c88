#include "scheduler/scheduler.h"

#include <algorithm>
#include <utility>

namespace warren::worker {
namespace {

using namespace std::chrono_literals;

// A fetched task that has waited this long goes back, for a worker that is free.
constexpr Time longest_nearby_wait = 250ms;
constexpr Time drain_check_period = 50ms;
// After that the broker takes back by itself what we could not hand back.
constexpr Time longest_settling = 3s;
// A last attempt waits this long for the others to end, and then runs this long without company.
constexpr Time longest_solitude = 2s;
constexpr Time shortest_decline_pause = 250ms;
constexpr Time longest_decline_pause = 2s;
constexpr std::size_t most_declined = 100'000;
// For a retry to get from the submitter's timer into the queue, or from us to another worker.
constexpr Time retry_margin = 2s;
// Machines are mended, and workers are restarted, within about this time.
constexpr Time longest_breakdown = 30s;
constexpr int most_lone_failures = 3;
// Between the signals of one shutdown.
constexpr Time longest_term_gap = 1s;
constexpr Time usual_term_gap = 20ms;
constexpr Time shortest_doubted = 100ms;

}  // namespace

std::vector<Effect> Scheduler::step(const Event& event, Time now) {
    now_ = now;
    std::visit([this](const auto& each) { on(each); }, event);
    return std::exchange(effects_, {});
}

Time Scheduler::longest_wait() const {
    return longest_nearby_wait + 2 * (tuner_.supply() - PrefetchTuner::nearby_supply);
}

void Scheduler::on(event::Connected connected) {
    tuner_.set_round_trip(connected.round_trip);
    is_connected_ = true;
    // The time that it took to start is no time without work.
    if (!std::exchange(was_connected_, true)) idle_since_.reset();
}

void Scheduler::on(const event::Disconnected& disconnected) {
    is_connected_ = false;
    unanswered_checks_ = 0;
    requeue_unstarted();
    hand_back_waiting();
    const std::vector<JobId>& leased = disconnected.leased;
    for (auto& [id, job] : active_) {
        if (job.state == Job::State::disowned) continue;
        const bool is_leased = std::find(leased.begin(), leased.end(), id) != leased.end();
        job.state = is_leased ? Job::State::running : Job::State::disowned;
        if (!is_leased && !job.is_cancelled) effects_.emplace_back(effect::Abort{id});
    }
}

void Scheduler::on(const event::Delivered& delivered) {
    delivered_since_check_ = true;
    tuner_.arrived(delivered.bytes);
    const std::optional<Attempts> attempt = next_attempt(delivered.before, settings_.max_attempts);
    if (!attempt) {
        effects_.emplace_back(effect::GiveUp{delivered.job, delivered.before.started});
        return;
    }
    // Two last attempts side by side would both be given up for the fault of one.
    const bool is_second_suspect = is_last(*attempt, settings_.max_attempts) && has_last_attempt();
    if (delivered.place == event::Delivered::Place::elsewhere || is_second_suspect) return decline(delivered);
    declines_[delivered.queue].tasks.clear();
    usual_slots_ = delivered.slots;
    waiting_.push_back({delivered.job, delivered.before, *attempt, now_, delivered.retry_pause,
                        delivered.task, delivered.queue, delivered.slots, delivered.expires});
}

void Scheduler::decline(const event::Delivered& delivered) {
    Declines& declines = declines_[delivered.queue];
    if (declines.tasks.empty()) declines.since = now_;
    if (!declines.tasks.insert(delivered.task).second || declines.tasks.size() >= most_declined) {
        declines.asks_again_at =
            now_ + std::clamp(now_ - declines.since, shortest_decline_pause, longest_decline_pause);
        declines.tasks.clear();
    }
    effects_.emplace_back(effect::HandBack{delivered.job, delivered.before});
}

void Scheduler::on(event::AttemptStored stored) {
    const auto found = active_.find(stored.job);
    if (found == active_.end()) return;
    Job& job = found->second;
    if (job.state == Job::State::recording) return start(job);
    job.state = Job::State::running;
    job.attempt.isolation = Isolation::shared;
}

void Scheduler::on(const event::Ended& ended) {
    using By = algo::Interrupted::By;
    const Job job = active_.extract(ended.job).mapped();
    const Time took = now_ - job.since;
    last_activity_ = now_;
    const bool is_part_of_shutdown =
        is_leaving() && (ended.term == TermSign::seen ||
                         (ended.term == TermSign::handled && now_ - left_at_ < longest_term_gap / 2));
    if (job.is_cancelled && job.state != Job::State::disowned &&
        !is_interrupted(ended.outcome, By::deadline)) {
        effects_.emplace_back(effect::Discard{job.id, took});
    } else if (is_interrupted(ended.outcome, By::lost_guard)) {
        // It has killed its guard, and nobody else is to blame.
        effects_.emplace_back(effect::HandBack{job.id, {job.attempt.started, Isolation::alone}});
    } else if (job.state == Job::State::disowned || is_interrupted(ended.outcome, By::deadline)) {
        effects_.emplace_back(effect::HandBack{job.id, job.attempt});
    } else if (std::holds_alternative<algo::Interrupted>(ended.outcome) || is_part_of_shutdown) {
        effects_.emplace_back(effect::HandBack{job.id, job.before});
    } else if (const Time doubt = doubt_after(ended.term, took); doubt > Time::zero() && !is_leaving()) {
        doubts_.emplace(now_ + doubt, Doubt{job, ended, took});
    } else {
        conclude(job, ended, took);
    }
}

void Scheduler::on(event::Cancel cancel) {
    const auto active = active_.find(cancel.job);
    if (active != active_.end() && active->second.state != Job::State::recording) {
        const bool is_ending =
            std::exchange(active->second.is_cancelled, true) || active->second.state == Job::State::disowned;
        if (!is_ending) effects_.emplace_back(effect::Abort{cancel.job});
        return;
    }
    // Cancellations come in the order of delivery, so this is nearly always the first.
    const auto waiting = std::ranges::find(waiting_, cancel.job, &Job::id);
    if (active != active_.end()) {
        active_.erase(active);
    } else if (waiting != waiting_.end()) {
        waiting_.erase(waiting);
    } else if (next_alone_ && next_alone_->id == cancel.job) {
        next_alone_.reset();
    } else if (std::erase_if(postponed_, [&](const auto& each) { return each.second == cancel.job; }) == 0) {
        return;
    }
    effects_.emplace_back(effect::Discard{cancel.job});
}

// A script whose child got the signal first shows no sign of it, so any result may have to wait. But that
// is only a small part of the task's own time, and the slot is free meanwhile.
Time Scheduler::doubt_after(TermSign term, Time took) {
    if (term == TermSign::seen) return longest_term_gap;
    if (term == TermSign::handled) return std::clamp(took / 25, usual_term_gap, longest_term_gap);
    return took < shortest_doubted ? Time::zero() : std::min(took / 25, longest_term_gap);
}

void Scheduler::conclude(const Job& job, const event::Ended& ended, Time took) {
    const algo::Outcome outcome = blame(job, ended.outcome);
    const bool is_failed_start = std::holds_alternative<algo::HostFault>(outcome);
    // One that started before the trouble does not show that it is over.
    if (is_failed_start || job.since > last_failed_start_) monitor_.note(outcome, took);
    if (is_failed_start) last_failed_start_ = now_;
    if (monitor_.health() == algo::Health::well) none_healthier_since_.reset();
    if (is_failed_start && !is_hopeless()) {
        effects_.emplace_back(effect::HandBack{job.id, job.before});
        return;
    }
    if (!std::holds_alternative<algo::Succeeded>(outcome) && job.retry_pause > Time::zero())
        retry_expected_until_ = std::max(retry_expected_until_, now_ + job.retry_pause + retry_margin);
    tuner_.finished(took, ended.bytes);
    if (took < tuner_.supply()) {
        short_queues_.insert(job.queue);
    } else {
        short_queues_.erase(job.queue);
    }
    effects_.emplace_back(
        effect::Report{job.id, job.attempt.started, took, waiting_.size() > settings_.slots});
}

// What only one task keeps running into, such as a package too large for the disk, is that task's fault.
algo::Outcome Scheduler::blame(const Job& job, const algo::Outcome& outcome) {
    const auto* fault = std::get_if<algo::HostFault>(&outcome);
    if (fault == nullptr || monitor_.health() == algo::Health::broken) return outcome;
    if (lone_failures_.size() >= most_declined) lone_failures_.clear();
    if (++lone_failures_[job.task] < most_lone_failures) return outcome;
    lone_failures_.erase(job.task);
    return algo::TaskFault{fault->reason};
}

void Scheduler::settle_doubts() {
    while (!doubts_.empty() && is_due(doubts_.begin()->first)) {
        const Doubt doubt = std::move(doubts_.extract(doubts_.begin()).mapped());
        conclude(doubt.job, doubt.ended, doubt.took);
    }
}

void Scheduler::on(event::QueuesChecked checked) {
    --unanswered_checks_;
    next_check_ = now_ + drain_check_period;
    if (!is_leaving() && !checked.tasks_wait && !delivered_since_check_) on(event::Leave{});
}

void Scheduler::on(event::Leave leave) {
    switch (phase_) {
    case Phase::working:
        phase_ = Phase::in_grace;
        left_at_ = now_;
        deadline_ = now_ + settings_.grace;
        effects_.emplace_back(effect::Resign{});
        for (const auto& [until, doubt] : std::exchange(doubts_, {})) {
            const bool is_sound =
                doubt.ended.term == TermSign::none && leave.signalled == event::Leave::Signalled::worker;
            is_sound ? conclude(doubt.job, doubt.ended, doubt.took) : waiting_.push_back(doubt.job);
        }
        requeue_unstarted();
        for (const auto& [id, job] : active_) {
            if (job.state == Job::State::running)
                effects_.emplace_back(effect::Abort{.job = id, .if_unstarted = true});
        }
        return hand_back_waiting();
    case Phase::in_grace:
    case Phase::aborting:
        phase_ = Phase::aborting;
        for (const auto& [id, job] : active_) effects_.emplace_back(effect::Abort{id});
        return;
    case Phase::settling:
        return close();
    case Phase::closing:
        effects_.emplace_back(effect::Exit{});
    }
}

void Scheduler::on(event::Tick facts) {
    wake_at_.reset();
    if (!is_leaving() && has_idled(facts)) {
        has_idled_offline_ = !is_connected_;
        on(event::Leave{});
    }
    while (!postponed_.empty() && (is_leaving() || is_due(postponed_.begin()->first)))
        effects_.emplace_back(effect::HandBack{postponed_.extract(postponed_.begin()).mapped(), {}});
    if (is_leaving()) return continue_leaving(facts);
    settle_doubts();
    if (!is_connected_) return;
    if (facts.others == algo::HealthMonitor::Others::some_are_well ||
        monitor_.health() == algo::Health::well) {
        none_healthier_since_.reset();
    } else if (!none_healthier_since_) {
        none_healthier_since_ = now_;
    }
    // To learn when the others change.
    if (monitor_.health() != algo::Health::well) is_due(now_ + 1s);
    if (!facts.is_backed_up) fill_slots();
    if (next_alone_ && (active_.empty() || is_due(next_alone_->since + longest_solitude))) {
        if (!active_.empty()) next_alone_->attempt.isolation = Isolation::shared;
        activate(*std::exchange(next_alone_, std::nullopt));
    }
    ask_for_tasks(facts);
    pass_on_waiting(facts);
    const bool is_idle = !facts.holds_deliveries && !facts.is_recovering;
    if (!settings_.drain || !is_idle || unanswered_checks_ > 0 || !is_due(retry_expected_until_)) return;
    if (facts.others_expect_retry) next_check_ = now_ + drain_check_period;
    if (is_due(next_check_)) check_queues();
}

void Scheduler::fill_slots() {
    while (!waiting_.empty() && busy_slots() < settings_.slots && !is_paused()) {
        const auto next = next_to_start();
        if (next->expires && is_due(*next->expires)) {
            effects_.emplace_back(effect::Expire{next->id});
            waiting_.erase(next);
            continue;
        }
        next->has_reserved = busy_slots() + next->slots > settings_.slots;
        if (next->has_reserved) return;
        if (Job* alone = running_alone()) {
            alone->state = Job::State::sharing;
            effects_.emplace_back(
                effect::StoreAttempt{alone->id, {alone->attempt.started, Isolation::shared}});
            return;
        }
        last_activity_ = now_;
        const Job job = *next;
        waiting_.erase(next);
        if (job.attempt.isolation == Isolation::alone) {
            next_alone_ = job;
        } else {
            activate(job);
        }
    }
}

std::deque<Scheduler::Job>::iterator Scheduler::next_to_start() {
    if (settings_.queues == 1) return waiting_.begin();
    if (settings_.order == QueueOrder::as_given) return std::ranges::min_element(waiting_, {}, &Job::queue);
    std::vector<std::size_t> running(settings_.queues);
    for (const auto& [id, job] : active_) ++running[job.queue];
    return std::ranges::min_element(
        waiting_, {}, [&](const Job& job) { return job.has_reserved ? 0 : 1 + running[job.queue]; });
}

void Scheduler::activate(Job job) {
    Job& active = active_[job.id] = job;
    if (!must_be_recorded_first(job.attempt)) return start(active);
    active.state = Job::State::recording;
    effects_.emplace_back(effect::StoreAttempt{job.id, job.attempt});
}

void Scheduler::start(Job& job) {
    job.state = Job::State::running;
    job.since = now_;
    effects_.emplace_back(effect::Start{job.id, job.attempt});
}

void Scheduler::ask_for_tasks(event::Tick facts) {
    effect::Ask ask{effect::Ask::For::exactly};
    const bool is_supplied = wants_supply();
    std::size_t taken = busy_slots();
    // Only a queue that goes first may pass a job which has reserved its slots.
    std::size_t open_queues = settings_.queues;
    for (auto job = waiting_.begin(); job != waiting_.end() && !is_supplied; ++job) {
        if (!job->has_reserved) {
            taken += job->slots;
        } else {
            open_queues = settings_.order == QueueOrder::as_given ? std::min(open_queues, job->queue) : 0;
        }
    }
    ask.tasks = (settings_.slots - std::min(settings_.slots, taken) + usual_slots_ - 1) / usual_slots_;
    for (std::size_t queue = 0; queue < settings_.queues; ++queue) {
        if (queue >= open_queues || !is_due(declines_[queue].asks_again_at)) ask.skipped.insert(queue);
        if (settings_.queues > 1 && !short_queues_.contains(queue)) ask.unproven.insert(queue);
    }
    if (is_paused() || facts.is_backed_up || ask.skipped.size() == settings_.queues) {
        ask.tasks = 0;
    } else if (monitor_.health() != algo::Health::well) {
        ask.tasks = std::min<std::size_t>(ask.tasks, 1);
    } else if (is_supplied) {
        ask.kind = effect::Ask::For::supply;
        ask.tasks = std::max<std::size_t>(settings_.slots / usual_slots_, 1) * tuner_.depth();
    }
    effects_.emplace_back(std::move(ask));
}

// Beside one queue's short tasks, another's long ones would be fetched ahead too, and take slots out of turn.
bool Scheduler::wants_supply() const {
    const auto is_long = [&](const auto& each) {
        return now_ - each.second.since > tuner_.supply() || !short_queues_.contains(each.second.queue);
    };
    return tuner_.depth() > 1 && monitor_.health() == algo::Health::well &&
           (settings_.queues == 1 || std::ranges::none_of(active_, is_long));
}

void Scheduler::pass_on_waiting(event::Tick facts) {
    const std::optional<JobId> passed_on = facts.others_have_room ? held_up(now_) : std::nullopt;
    const auto oldest = std::ranges::find(waiting_, false, &Job::has_reserved);
    const bool has_stalled = oldest != waiting_.end() && is_due(oldest->since + longest_wait());
    // To learn when another worker has room.
    if (!waiting_.empty() && waiting_.front().has_reserved && is_due(waiting_.front().since + longest_wait()))
        is_due(now_ + 1s);
    if (!has_stalled && !passed_on) return;
    tuner_.stalled();
    // Or the broker would send the same tasks straight back to us.
    effects_.emplace_back(effect::Ask{effect::Ask::For::exactly, 0});
    for (const Job& job : std::exchange(waiting_, {})) {
        const bool is_passed_on = passed_on && job.id == *passed_on;
        if (is_passed_on) declines_[job.queue].asks_again_at = now_ + shortest_decline_pause;
        if (job.has_reserved && !is_passed_on) {
            waiting_.push_back(job);
        } else {
            effects_.emplace_back(effect::HandBack{job.id, job.before});
        }
    }
    wake_at_ = now_;
}

bool Scheduler::has_idled(event::Tick facts) {
    if (!settings_.idle) return false;
    if (!active_.empty() || !waiting_.empty() || next_alone_ || !doubts_.empty() || !postponed_.empty() ||
        facts.holds_results) {
        idle_since_.reset();
        return false;
    }
    if (!idle_since_) idle_since_ = now_;
    return is_due(*idle_since_ + *settings_.idle);
}

std::size_t Scheduler::busy_slots() const {
    std::size_t slots = 0;
    for (const auto& [id, job] : active_) slots += job.slots;
    return slots;
}

std::vector<std::size_t> Scheduler::jobs_by_queue() const {
    std::vector<std::size_t> jobs(settings_.queues);
    for (const auto& [id, job] : active_) ++jobs[job.queue];
    for (const Job& job : waiting_) ++jobs[job.queue];
    return jobs;
}

std::optional<JobId> Scheduler::held_up(Time now) const {
    if (waiting_.empty() || !waiting_.front().has_reserved) return std::nullopt;
    return now - waiting_.front().since >= longest_wait() ? std::optional(waiting_.front().id) : std::nullopt;
}

void Scheduler::requeue_unstarted() {
    for (const auto& [id, job] : active_) {
        if (job.state == Job::State::recording) waiting_.push_back(job);
    }
    std::erase_if(active_, [](const auto& each) { return each.second.state == Job::State::recording; });
    if (next_alone_) waiting_.push_back(*std::exchange(next_alone_, std::nullopt));
}

void Scheduler::hand_back_waiting() {
    for (const Job& job : std::exchange(waiting_, {}))
        effects_.emplace_back(effect::HandBack{job.id, job.before});
}

void Scheduler::check_queues() {
    ++unanswered_checks_;
    delivered_since_check_ = false;
    effects_.emplace_back(effect::CheckQueues{});
}

void Scheduler::continue_leaving(event::Tick facts) {
    if (phase_ == Phase::closing) return;
    hand_back_waiting();
    if (!active_.empty()) {
        if (phase_ == Phase::in_grace && is_due(deadline_)) on(event::Leave{});
        return;
    }
    // The grace also covers a result that waits for the broker to be back.
    if (phase_ == Phase::in_grace && !is_connected_ && facts.holds_results && !is_due(deadline_)) return;
    if (std::exchange(phase_, Phase::settling) != Phase::settling) {
        deadline_ = now_ + longest_settling;
        // For the deliveries that were on their way when we stopped asking.
        if (is_connected_) check_queues();
    }
    const bool is_settled = !facts.holds_deliveries && !facts.has_new_queue && unanswered_checks_ == 0;
    if (is_settled || is_due(deadline_)) close();
}

void Scheduler::close() {
    phase_ = Phase::closing;
    effects_.emplace_back(effect::Close{});
}

bool Scheduler::is_due(Time when) {
    if (when > now_) wake_at_ = std::min(wake_at_.value_or(when), when);
    return when <= now_;
}

bool Scheduler::is_paused() {
    // Until its result is out, the broker has a task that ran alone as one that still does.
    const auto was_alone = [](const auto& each) {
        return each.second.job.attempt.isolation == Isolation::alone;
    };
    if (next_alone_ || std::any_of(doubts_.begin(), doubts_.end(), was_alone)) return true;
    if (const Job* alone = running_alone()) {
        if (alone->state != Job::State::running || !is_due(alone->since + longest_solitude)) return true;
    }
    if (monitor_.health() == algo::Health::well) return false;
    using Others = algo::HealthMonitor::Others;
    const bool is_needed =
        monitor_.health() == algo::Health::broken ? is_hopeless() : none_healthier_since_.has_value();
    return !is_due(last_activity_ + monitor_.pause(is_needed ? Others::none_is_well : Others::some_are_well));
}

Scheduler::Job* Scheduler::running_alone() {
    Job* first = active_.empty() ? nullptr : &active_.begin()->second;
    return first != nullptr && first->attempt.isolation == Isolation::alone ? first : nullptr;
}

bool Scheduler::has_last_attempt() const {
    const auto is_suspect = [&](const Job& job) { return is_last(job.attempt, settings_.max_attempts); };
    return next_alone_ || std::any_of(waiting_.begin(), waiting_.end(), is_suspect) ||
           std::any_of(active_.begin(), active_.end(),
                       [&](const auto& each) { return is_suspect(each.second); });
}

bool Scheduler::is_hopeless() const {
    return none_healthier_since_ && now_ - *none_healthier_since_ >= longest_breakdown;
}

}  // namespace warren::worker
