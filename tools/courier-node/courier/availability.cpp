#include "courier/availability.h"

namespace warren::courier {

void Availability::free(const std::optional<std::string>& order, Reply reply) {
    set_busy(false);
    if (revoked_ && order.value_or(*revoked_) == *revoked_) {
        reply(Decision::refused, *std::exchange(revoked_, std::nullopt));
    } else if (has_job() && order.value_or(job_id()) == job_id()) {
        finish(region::JobResult::delivered).replies.push_back(std::move(reply));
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

void Availability::give_back(region::JobResult result) {
    if (unfinished()) finish(result);
}

std::optional<std::string> Availability::meant(const std::optional<std::string>& order) const {
    return meant_order(order, {revoked_.value_or(""), has_job() ? job_id() : "", last_ended_});
}

Availability::Finishing& Availability::finish(region::JobResult result) {
    if (unfinished()) job_ = Finishing{job_id()};
    node_.finish(result);
    return std::get<Finishing>(job_);
}

void Availability::forget_revoked() {
    revoked_.reset();
    node_.poke();
}

void Availability::ended(const std::string& id, Frontend::End how) {
    if (unfinished() && how == Frontend::End::revoked) revoke(id);
    last_ended_ = id;
    const auto job = std::exchange(job_, NoJob{});
    if (!std::holds_alternative<Finishing>(job)) return;
    for (const Reply& reply : std::get<Finishing>(job).replies) {
        reply(how == Frontend::End::delivered ? Decision::accepted : Decision::refused, id);
    }
}

}  // namespace warren::courier
