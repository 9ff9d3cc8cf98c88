#include "scheduler/scheduler.h"

#include <utility>

namespace warren::worker {
namespace {

using namespace std::chrono_literals;

// A fetched task that has waited this long goes back, for a worker that is free.
constexpr Time longest_wait = 250ms;
constexpr Time drain_check_period = 50ms;
// After that the broker takes back by itself what we could not hand back.
constexpr Time longest_settling = 3s;

}  // namespace

std::vector<Effect> Scheduler::step(const Event& event, Time now) {
    now_ = now;
    std::visit([this](const auto& each) { on(each); }, event);
    return std::exchange(effects_, {});
}

void Scheduler::on(event::Disconnected) {
    is_connected_ = false;
    unanswered_checks_ = 0;
    requeue_unstarted();
    for (const Job& job : std::exchange(waiting_, {})) effects_.emplace_back(effect::Forget{job.id});
    for (auto& [id, job] : active_) {
        if (job.state != Job::State::running) continue;
        job.state = Job::State::disowned;
        effects_.emplace_back(effect::Abort{id});
    }
}

void Scheduler::on(const event::Delivered& delivered) {
    delivered_since_check_ = true;
    if (const std::optional<Attempts> attempt = next_attempt(delivered.before, settings_.max_attempts)) {
        waiting_.push_back({delivered.job, delivered.before, *attempt, now_});
    } else {
        effects_.emplace_back(effect::GiveUp{delivered.job, delivered.before.started});
    }
}

void Scheduler::on(const event::Ended& ended) {
    const Job job = active_.extract(ended.job).mapped();
    if (job.state == Job::State::disowned) {
        effects_.emplace_back(effect::Forget{job.id});
    } else if (is_interrupted(ended.outcome, algo::Interrupted::By::lost_guard)) {
        // It has killed its guard, and nobody else is to blame.
        effects_.emplace_back(effect::HandBack{job.id, {job.attempt.started, Isolation::alone}});
    } else if (std::holds_alternative<algo::Interrupted>(ended.outcome)) {
        effects_.emplace_back(effect::HandBack{job.id, job.before});
    } else {
        const Time took = now_ - job.since;
        tuner_.finished(took, ended.bytes);
        effects_.emplace_back(
            effect::Report{job.id, job.attempt.started, took, waiting_.size() > settings_.slots});
    }
}

void Scheduler::on(event::QueuesChecked checked) {
    --unanswered_checks_;
    next_check_ = now_ + drain_check_period;
    if (!is_leaving() && !checked.tasks_wait && !delivered_since_check_) on(event::Leave{});
}

void Scheduler::on(event::Leave) {
    switch (phase_) {
    case Phase::working:
        phase_ = Phase::in_grace;
        deadline_ = now_ + settings_.grace;
        effects_.emplace_back(effect::Resign{});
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
    if (is_leaving()) return continue_leaving(facts);
    if (!is_connected_) return;
    if (!facts.is_backed_up) fill_slots();
    if (next_alone_ && active_.empty()) activate(*std::exchange(next_alone_, std::nullopt));
    ask_for_tasks(facts);
    if (!waiting_.empty() && is_due(waiting_.front().since + longest_wait)) {
        tuner_.stalled();
        // Or the broker would send the same tasks straight back to us.
        effects_.emplace_back(effect::Ask{effect::Ask::For::exactly, 0});
        hand_back_waiting();
        wake_at_ = now_;
    }
    const bool is_idle = !facts.holds_deliveries && !facts.is_recovering;
    if (settings_.drain && is_idle && unanswered_checks_ == 0 && is_due(next_check_)) check_queues();
}

void Scheduler::fill_slots() {
    while (active_.size() < settings_.slots && !waiting_.empty() && !is_reserved()) {
        const Job job = waiting_.front();
        waiting_.pop_front();
        if (job.attempt.isolation == Isolation::alone) {
            next_alone_ = job;
        } else {
            activate(job);
        }
    }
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
    effect::Ask ask{effect::Ask::For::exactly,
                    settings_.slots - std::min(settings_.slots, active_.size() + waiting_.size())};
    if (is_reserved() || facts.is_backed_up) {
        ask.tasks = 0;
    } else if (tuner_.depth() > 1) {
        ask = {effect::Ask::For::supply, settings_.slots * tuner_.depth()};
    }
    effects_.emplace_back(ask);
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

bool Scheduler::is_reserved() const {
    return next_alone_ || (!active_.empty() && active_.begin()->second.attempt.isolation == Isolation::alone);
}

}  // namespace warren::worker
