#include "warren/algo/region/courier.h"

#include <algorithm>
#include <utility>

#include "warren/algo/region/choice.h"

namespace warren::algo::region {

using namespace std::chrono_literals;

void Courier::finish(JobResult result, std::string reason) {
    if (!job_ || result_) return;
    result_ = Finish{job_->parcel_id, result, settings_.max_attempts, std::move(reason)};
    if (result == JobResult::delivered) health_.note(Succeeded{}, {});
    if (result != JobResult::failed && result != JobResult::lost) return;
    // A slow failure uses up an order's attempt as well as a quick one, so its time is left out.
    health_.note(TaskFault{}, {});
    rest_due_ = true;
}

Standing Courier::standing() const {
    if (leave_mode_ == LeaveMode::keep_job) return Standing::parted;
    if (leave_mode_ || !(free_ || job_)) return Standing::busy;
    if (health_.health() != Health::well) return Standing::failing;
    return health_.streak() > 0 ? Standing::suspect : Standing::well;
}

void Courier::answered(ParcelId parcel_id) {
    if (job_ && job_->parcel_id == parcel_id) answered_ = true;
}

std::vector<Courier::News> Courier::observe(const State& state) {
    std::vector<News> news;
    if (membership_ == Membership::gone) return news;
    const Member* member = self(state);
    const Job* held = member && member->job ? &*member->job : nullptr;

    if (job_ && !(held && held->parcel_id == job_->parcel_id)) {
        news.push_back({end_of_job(state), job_->open.order.id});
        job_.reset();
        result_.reset();
    }
    if (membership_ == Membership::joined && !member && state.member(settings_.name)) {
        membership_ = Membership::gone;
        news.push_back({News::Kind::superseded});
        return news;
    }
    // A job that we find on joining is ours from an earlier run, whether we are free or not.
    const bool arriving = member && membership_ == Membership::joining;
    if (arriving) {
        membership_ = Membership::joined;
        news.push_back({News::Kind::joined});
        if (earlier_loss_) news.push_back({News::Kind::revoked, *earlier_loss_});
    }
    if (refusal_ && !(held && held->parcel_id == refusal_->parcel_id)) refusal_.reset();
    if (held && !job_ && !refusal_) consider(state, *held, arriving, news);
    const bool keeps_job = leave_mode_ == LeaveMode::keep_job && job_ && !result_;
    if (leave_mode_ && (!member || (keeps_job && member->standing == Standing::parted))) {
        membership_ = Membership::gone;
        news.push_back({News::Kind::left});
    }
    return news;
}

void Courier::consider(const State& state, const Job& held, bool arriving, std::vector<News>& news) {
    const OpenOrder& open = held.open;
    if (open.losses >= most_losses()) {
        refusal_ = Finish{held.parcel_id, JobResult::failed, 1,
                          "its courier was lost " + std::to_string(open.losses) + " times"};
        news.push_back({News::Kind::gave_up, open.order.id});
    } else if (arriving && open.losses > 1 && !suits(state, open, settings_.name, standing())) {
        // One crash may be chance. After two, another courier should try.
        refusal_ = Finish{held.parcel_id, JobResult::returned};
    } else if (!arriving && (!free_ || leave_mode_ || !suits(state, open, settings_.name, standing()))) {
        refusal_ = Finish{held.parcel_id, JobResult::declined};
    } else {
        job_ = held;
        answered_ = free_ = false;
        news.push_back({News::Kind::started, open.order.id});
    }
}

std::optional<std::vector<Operation>> Courier::decide(const State& state, Time now, ParcelId fresh) {
    if (membership_ == Membership::gone) return std::nullopt;
    if (std::exchange(rest_due_, false)) resting_since_ = now;
    if (!is_resting(state, now)) resting_since_.reset();
    std::vector<Operation> operations;
    const Member* member = self(state);
    if (!member) {
        const Member* former = state.member(settings_.name);
        if (leave_mode_ || !may_join(former, now)) return std::nullopt;
        for (const Loss& loss : state.now().losses) {
            if (loss.courier == settings_.name) earlier_loss_ = loss.id;
        }
        operations.emplace_back(
            Join{former ? former->incarnation : Incarnation::none, settings_.key_id, settings_.lease, fresh});
    } else {
        const bool finishing = result_pending() && answered_;
        if (finishing) operations.emplace_back(*result_);
        if (refusal_) operations.emplace_back(*refusal_);

        // An order that we give back would come straight to a claim in the same entry.
        const bool has_room = !member->job || (finishing && result_->result == JobResult::delivered);
        if (leave_mode_) {
            const bool done = !job_ || finishing || (!result_ && leave_mode_ == LeaveMode::give_job_back);
            if (done) operations.emplace_back(Leave{});
        } else if (free_ && has_room && !resting_since_) {
            seek_work(state, now, fresh, operations);
        } else if (state.rank(settings_.name)) {
            operations.emplace_back(Withdraw{});
        }
    }
    const bool is_known = member && member->standing == standing();
    if (operations.empty() && is_known && now - last_written_ < settings_.lease / 3) return std::nullopt;
    last_written_ = now;
    return operations;
}

/// A loss is seldom the order's fault, so it takes a few even where one failure is the last.
std::uint32_t Courier::most_losses() const {
    return std::max(settings_.max_attempts, 3U);
}

bool Courier::is_resting(const State& state, Time now) const {
    if (!resting_since_) return false;
    // Where every courier fails, the orders may be at fault, and their customers wait for the news.
    const Time longest = has_well_courier(state, settings_.name) ? Time::max() : Time(2s);
    const Time pause = health_.pause(HealthMonitor::Others::some_are_well);
    return now - *resting_since_ < std::clamp<Time>(pause, 250ms, longest);
}

/// The job may be what killed the former process, so it waits, though never so long that it loses it.
bool Courier::may_join(const Member* former, Time now) {
    if (!former || !former->job || former->standing <= Standing::parted) return true;
    if (!arrived_at_) arrived_at_ = now;
    const Time pause = 1s * (1U << std::min(former->job->open.losses, 5U));
    return now - *arrived_at_ >= std::min(pause, former->lease / 4);
}

const Member* Courier::self(const State& state) const {
    const Member* member = state.member(settings_.name);
    return member && member->incarnation == settings_.incarnation ? member : nullptr;
}

Courier::News::Kind Courier::end_of_job(const State& state) const {
    if (!result_) return leave_mode_ == LeaveMode::give_job_back ? News::Kind::returned : News::Kind::revoked;
    if (result_->result != JobResult::delivered) return News::Kind::returned;
    // Only our own word ends a job while we stay a member; after we left, the window tells.
    const Finished* end = state.finished(job_->open.order.id);
    return self(state) || (end && end->parcel_id == job_->parcel_id) ? News::Kind::delivered
                                                                     : News::Kind::revoked;
}

/// The first k couriers in the line claim k waiting orders, so an order costs one claim.
void Courier::seek_work(const State& state, Time now, ParcelId fresh, std::vector<Operation>& operations) {
    const std::size_t waiting = state.now().pending.size();
    const std::optional<std::size_t> rank = state.rank(settings_.name);
    const std::optional<std::size_t> skip = orders_to_skip(state, settings_.name, standing());
    if (!skip) {
        awaited_.clear();
        if (rank) operations.emplace_back(Withdraw{});
    } else if (!rank || *rank < waiting) {
        awaited_.clear();
        operations.emplace_back(Claim{.parcel_id = fresh, .skip = *skip});
    } else if (waiting == 0) {
        awaited_.clear();
    } else if (awaited_ != state.now().line.front()) {
        awaited_ = state.now().line.front();
        awaited_since_ = now;
    } else if (now - awaited_since_ >= settings_.timeout * static_cast<Time::rep>(*rank - waiting + 1)) {
        awaited_.clear();
        operations.emplace_back(Claim{.parcel_id = fresh, .overdue = true, .skip = *skip});
    }
}

}  // namespace warren::algo::region
