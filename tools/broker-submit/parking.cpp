#include "parking.h"

#include <utility>

namespace warren::submit {
namespace {

constexpr io::Duration parking_period = std::chrono::milliseconds(500);
constexpr std::size_t most_storing_bytes = std::size_t{8} << 20U;

}  // namespace

void Parking::open() {
    review_.start(parking_period, [this] { review(); });
}

void Parking::on_lost() {
    review_.cancel();
    to_park_.clear();
    storing_ = storing_bytes_ = 0;
    on_settled_ = nullptr;
    if (std::exchange(is_sweeping_, false)) ++obsolete_;
    for (auto& [task, state] : states_) {
        if (state == State::storing) state = State::unsure;
    }
}

void Parking::note_closed(TaskNumber task) {
    const auto closed = states_.extract(task);
    if (closed && closed.mapped() != State::noticed) ++obsolete_;
}

void Parking::settle(io::Callback done) {
    on_settled_ = std::move(done);
    sweep();
}

void Parking::review() {
    open();
    to_park_.clear();
    for (const TaskNumber task : batch_.held_for_order()) {
        const auto [state, is_new] = states_.try_emplace(task, State::noticed);
        if (is_new || state->second == State::storing || state->second == State::refused) continue;
        // Nobody could come back for the results of a run without a name or a journal.
        if (state->second == State::parked || queues_.client().life == Client::Life::one_run) {
            batch_.release(task);
        } else {
            to_park_.push_back(task);
        }
    }
    handlers_.acknowledge();
    park_noticed();
    // A sweep reads all that is parked, so it waits until it can remove a good part.
    if (obsolete_ * 4 >= states_.size()) sweep();
}

void Parking::park_noticed() {
    while (!to_park_.empty() && storing_bytes_ < most_storing_bytes) {
        const TaskNumber task = to_park_.front();
        to_park_.pop_front();
        std::optional<task::Result> result =
            states_.contains(task) ? handlers_.result_of(task) : std::nullopt;
        if (!result) continue;
        const std::size_t bytes = result->data.size() + result->log.size();
        states_[task] = State::storing;
        ++storing_;
        storing_bytes_ += bytes;
        queues_.keep(std::move(*result), [this, task, bytes](amqp::Confirm confirm) {
            --storing_;
            storing_bytes_ -= bytes;
            if (const auto found = states_.find(task); found != states_.end()) {
                found->second = confirm == amqp::Confirm::accepted ? State::parked : State::refused;
                if (found->second == State::parked) batch_.release(task);
                handlers_.acknowledge();
            }
            park_noticed();
            if (on_settled_) sweep();
        });
    }
}

void Parking::sweep() {
    if (is_sweeping_ || storing_ > 0) return;
    if (std::exchange(obsolete_, 0) == 0) {
        if (on_settled_) std::exchange(on_settled_, nullptr)();
        return;
    }
    is_sweeping_ = true;
    queues_.sweep_kept([this](task::Result result) { return judge(std::move(result)); },
                       [this] {
                           is_sweeping_ = false;
                           if (on_settled_) sweep();
                       });
}

ReplyQueues::Verdict Parking::judge(task::Result result) {
    using Verdict = ReplyQueues::Verdict;
    if (!batch_.is_own(result.ticket.run) || !batch_.knows(result.id)) return Verdict::leave;
    const std::optional<TaskNumber> task = batch_.number_of(result.id);
    if (!task) return Verdict::remove;
    if (batch_.is_finished(*task)) return Verdict::leave;
    states_[*task] = State::parked;
    handlers_.on_found(std::move(result));
    if (batch_.is_finished(*task)) return Verdict::leave;
    // It has led to another round.
    states_.erase(*task);
    return Verdict::remove;
}

}  // namespace warren::submit
