#include "courier/availability.h"

namespace warren::courier {

void Shift::free(const std::optional<std::string>& order, Reply reply) {
    set_busy(false);
    if (revoked_ && order.value_or(*revoked_) == *revoked_) {
        reply(Outcome::refused, *std::exchange(revoked_, std::nullopt));
    } else if (job_ && order.value_or(job_->id) == job_->id) {
        finished_ = true;
        node_.finish(region::Verdict::delivered);
        replies_.push_back(std::move(reply));
    } else {
        const std::string id = order.value_or("");
        if (id.empty()) revoked_.reset();
        reply(id.empty() || node_.has_delivered(id) ? Outcome::accepted : Outcome::refused, id);
    }
}

void Shift::set_busy(bool busy) {
    busy_ = busy;
    node_.poke();
}

void Shift::give_back() {
    if (!unfinished()) return;
    finished_ = true;
    node_.finish(region::Verdict::returned);
}

void Shift::forget_revoked() {
    revoked_.reset();
    node_.poke();
}

void Shift::started(const Work& work) {
    job_ = work;
    finished_ = false;
}

void Shift::ended(const std::string& id, Desk::End how) {
    if (unfinished() && how == Desk::End::revoked) revoke(id);
    job_.reset();
    for (const Reply& reply : std::exchange(replies_, {})) {
        reply(how == Desk::End::delivered ? Outcome::accepted : Outcome::refused, id);
    }
}

}  // namespace warren::courier
