#include "warren/algo/region/courier.h"

#include <utility>

namespace warren::algo::region {

void Courier::finish(JobResult result, std::string reason) {
    if (job_ && !result_)
        result_ = Finish{job_->parcel_id, result, settings_.max_attempts, std::move(reason)};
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
    if (held && !job_ && (arriving || (free_ && !leave_mode_))) {
        job_ = *held;
        answered_ = free_ = false;
        news.push_back({News::Kind::started, job_->open.order.id});
    }
    if (leave_mode_ && (!member || (leave_mode_ == LeaveMode::keep_job && job_ && !result_))) {
        membership_ = Membership::gone;
        news.push_back({News::Kind::left});
    }
    return news;
}

std::optional<std::vector<Operation>> Courier::decide(const State& state, Time now, ParcelId fresh) {
    if (membership_ == Membership::gone) return std::nullopt;
    std::vector<Operation> operations;
    const Member* member = self(state);
    if (!member) {
        if (leave_mode_) return std::nullopt;
        for (const Loss& loss : state.now().losses) {
            if (loss.courier == settings_.name) earlier_loss_ = loss.id;
        }
        const Member* former = state.member(settings_.name);
        operations.emplace_back(
            Join{former ? former->incarnation : Incarnation::none, settings_.key_id, settings_.lease, fresh});
    } else {
        const bool finishing = result_pending() && answered_;
        if (finishing) operations.emplace_back(*result_);
        if (member->job && !job_)
            operations.emplace_back(Finish{member->job->parcel_id, JobResult::declined});

        if (leave_mode_) {
            const bool done = !job_ || finishing || (!result_ && leave_mode_ == LeaveMode::give_job_back);
            if (done) operations.emplace_back(Leave{});
        } else if (free_ && (!job_ || finishing)) {
            seek_work(state, now, fresh, operations);
        } else if (state.rank(settings_.name)) {
            operations.emplace_back(Withdraw{});
        }
    }
    if (operations.empty() && now - last_written_ < settings_.lease / 3) return std::nullopt;
    last_written_ = now;
    return operations;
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
    if (!rank || *rank < waiting) {
        awaited_.clear();
        operations.emplace_back(Claim{fresh});
    } else if (waiting == 0) {
        awaited_.clear();
    } else if (awaited_ != state.now().line.front()) {
        awaited_ = state.now().line.front();
        awaited_since_ = now;
    } else if (now - awaited_since_ >= settings_.timeout * static_cast<Time::rep>(*rank - waiting + 1)) {
        awaited_.clear();
        operations.emplace_back(Claim{fresh, /*overdue=*/true});
    }
}

}  // namespace warren::algo::region
