#include "courier/availability.h"

namespace warren::courier {

void Availability::free(const std::optional<std::string>& order, Reply reply) {
    set_busy(false);
    if (revoked_ && order.value_or(*revoked_) == *revoked_) {
        reply(Decision::refused, *std::exchange(revoked_, std::nullopt));
    } else if (job_ && order.value_or(job_->id) == job_->id) {
        finished_ = true;
        node_.finish(region::JobResult::delivered);
        replies_.push_back(std::move(reply));
    } else {
        const std::string id = order.value_or("");
        if (id.empty()) revoked_.reset();
        reply(id.empty() || node_.has_delivered(id) ? Decision::accepted : Decision::refused, id);
    }
}

void Availability::set_busy(bool busy) {
    busy_ = busy;
    node_.poke();
}

void Availability::give_back() {
    if (!unfinished()) return;
    finished_ = true;
    node_.finish(region::JobResult::returned);
}

void Availability::forget_revoked() {
    revoked_.reset();
    node_.poke();
}

void Availability::started(const Work& work) {
    job_ = work;
    finished_ = false;
}

void Availability::ended(const std::string& id, Frontend::End how) {
    if (unfinished() && how == Frontend::End::revoked) revoke(id);
    job_.reset();
    for (const Reply& reply : std::exchange(replies_, {})) {
        reply(how == Frontend::End::delivered ? Decision::accepted : Decision::refused, id);
    }
}

}  // namespace warren::courier
