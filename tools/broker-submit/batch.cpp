#include "batch.h"

#include <charconv>
#include <utility>

#include "warren/algo/invariant.h"

namespace warren::submit {

bool Batch::knows(const std::string& id) const {
    if (!id.starts_with(run_) || id.size() < run_.size() + 2 || id[run_.size()] != '-')
        return ids_.contains(id);
    std::uint64_t number = 0;
    const char* end = std::from_chars(id.data() + run_.size() + 1, id.data() + id.size(), number).ptr;
    return (end == id.data() + id.size() && number >= 1 && number <= added_) || ids_.contains(id);
}

std::string Batch::run_of(Pass pass) const {
    return pass == Pass::first ? run_ : run_ + '.' + std::to_string(static_cast<std::uint32_t>(pass));
}

TaskNumber Batch::add(const std::string& id) {
    const bool is_new = id == next_id() || ids_.insert(id);
    WARREN_ASSERT(is_new);
    return TaskNumber{++added_};
}

void Batch::open(TaskNumber task, const std::string& id, Pass pass) {
    open_.emplace_hint(open_.end(), task, Open{id, pass});
    numbers_.emplace(id, task);
}

std::optional<TaskNumber> Batch::number_of(const std::string& id) const {
    const auto found = numbers_.find(id);
    return found == numbers_.end() ? std::nullopt : std::optional(found->second);
}

Batch::Disposition Batch::receive(const task::Result& result, amqp::DeliveryTag tag, OnFailure on_failure) {
    const Disposition disposition = judge(result, on_failure);
    if (disposition.kind == Disposition::Kind::obsolete) {
        acks_.push_back(tag);
    } else if (disposition.kind != Disposition::Kind::foreign) {
        open_.at(disposition.task).held.push_back(tag);
    }
    return disposition;
}

Batch::Disposition Batch::judge(const task::Result& result, OnFailure on_failure) {
    // Another program's worker returns no ticket, which leaves only the id to go by.
    const bool has_ticket = !result.ticket.run.empty();
    if (has_ticket && !is_own(result.ticket.run)) return {Disposition::Kind::foreign};
    const auto number = numbers_.find(result.id);
    if (number == numbers_.end()) {
        return {has_ticket || knows(result.id) ? Disposition::Kind::obsolete : Disposition::Kind::foreign};
    }
    const TaskNumber task = number->second;
    Open& open = open_.at(task);
    if (open.stage == Stage::finished) return {Disposition::Kind::repeat, task};
    const Disposition outdated{
        open.stage == Stage::submitted ? Disposition::Kind::obsolete : Disposition::Kind::repeat, task};
    if (has_ticket && result.ticket.run != run_of(open.pass)) return outdated;

    if (result.verdict != task::Verdict::ok) {
        if (has_ticket ? result.ticket.round < open.round : open.stage == Stage::pausing) return outdated;
        // A round later than ours is from before a crash.
        const std::uint32_t failed = has_ticket ? result.ticket.round : open.round;
        if (failed < retries_) {
            open.stage = Stage::pausing;
            open.round = failed + 1;
            return {Disposition::Kind::retry, task, open.round, open.pass};
        }
        if (on_failure == OnFailure::start_next_pass) return start_next_pass(task);
    }
    finish(task);
    return {Disposition::Kind::final, task};
}

Batch::Disposition Batch::start_next_pass(TaskNumber task) {
    Open& open = open_.at(task);
    open.stage = Stage::pausing;
    open.round = 0;
    open.pass = next(open.pass);
    return {Disposition::Kind::retry, task, open.round, open.pass};
}

void Batch::resending(TaskNumber task) {
    Stage& stage = open_.at(task).stage;
    if (stage == Stage::pausing) stage = Stage::unconfirmed;
}

void Batch::resubmitted(TaskNumber task, std::uint32_t round) {
    const auto found = open_.find(task);
    if (found == open_.end() || found->second.stage != Stage::unconfirmed || found->second.round != round)
        return;
    found->second.stage = Stage::submitted;
    release_held(found->second);
}

void Batch::release_held(Open& open) {
    acks_.insert(acks_.end(), open.held.begin(), open.held.end());
    open.held.clear();
}

void Batch::disconnected() {
    acks_.clear();
    for (auto& [task, open] : open_) open.held.clear();
}

bool Batch::finish(TaskNumber task) {
    const auto found = open_.find(task);
    if (found == open_.end() || found->second.stage == Stage::finished) return false;
    found->second.stage = Stage::finished;
    if (order_ == ResultOrder::as_finished) finished_.push_back(task);
    return true;
}

std::optional<TaskNumber> Batch::take_due() {
    if (order_ == ResultOrder::as_given) {
        const auto first = open_.upper_bound(last_due_);
        if (first == open_.end() || first->second.stage != Stage::finished) return std::nullopt;
        if (unopened_ && *unopened_ < first->first) return std::nullopt;
        return last_due_ = first->first;
    }
    if (finished_.empty()) return std::nullopt;
    const TaskNumber task = finished_.front();
    finished_.pop_front();
    return task;
}

void Batch::stop_waiting_for_order() {
    if (std::exchange(order_, ResultOrder::as_finished) == ResultOrder::as_finished) return;
    for (auto each = open_.upper_bound(last_due_); each != open_.end(); ++each) {
        if (each->second.stage == Stage::finished) finished_.push_back(each->first);
    }
}

void Batch::close(TaskNumber task) {
    release_held(open_.at(task));
    numbers_.erase(open_.at(task).id);
    open_.erase(task);
}

std::vector<TaskNumber> Batch::held_for_order() const {
    std::vector<TaskNumber> tasks;
    if (order_ == ResultOrder::as_finished) return tasks;
    for (const auto& [task, open] : open_) {
        if (open.stage == Stage::finished && !open.held.empty()) tasks.push_back(task);
    }
    return tasks;
}

std::vector<std::string> Batch::unfinished() const {
    std::vector<std::string> ids;
    for (const auto& [task, open] : open_) {
        if (open.stage != Stage::finished) ids.push_back(open.id);
    }
    return ids;
}

}  // namespace warren::submit
