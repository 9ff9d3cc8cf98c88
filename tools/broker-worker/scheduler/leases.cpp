#include "scheduler/leases.h"

#include <algorithm>
#include <utility>

namespace warren::worker {

void Leases::give_back(JobId job) {
    leases_.at(job).fate = Lease::Fate::to_return;
}

void Leases::release(JobId job) {
    const auto released = leases_.extract(job);
    if (released && released.mapped().receipt)
        effects_.emplace_back(lease::Acknowledge{*released.mapped().receipt});
}

void Leases::arrived(JobId job, Time stamp, lease::Receipt receipt) {
    const auto found = leases_.find(job);
    // An unknown job is done, or its first delivery was never acknowledged and has gone back.
    if (found == leases_.end() || (found->second.receipt && stamp <= *found->second.latest)) {
        effects_.emplace_back(lease::Acknowledge{receipt});
        return;
    }
    Lease& lease = found->second;
    const bool is_awaited = lease.awaited == stamp;
    if (is_awaited || !lease.latest) lease.oldest = lease.receipt ? *lease.latest : stamp;
    if (lease.receipt) effects_.emplace_back(lease::Acknowledge{*lease.receipt});
    lease.receipt = receipt;
    lease.latest = stamp;
    announce(job, lease, std::max(lease.until, end_of(lease)));
    if (!is_awaited) return;
    lease.awaited.reset();
    if (!lease.wants_copy) effects_.emplace_back(lease::Stored{job});
}

void Leases::recovered(Time now) {
    is_recovered_ = true;
    for (auto next = leases_.begin(); next != leases_.end();) {
        const auto each = next++;
        auto& [job, lease] = *each;
        if (!lease.latest || lease.receipt) continue;
        may_have_expired_ = true;
        if (lease.fate != Lease::Fate::kept) {
            effects_.emplace_back(lease::Moved{job});
            leases_.erase(each);
            continue;
        }
        if (now < lease.until) effects_.emplace_back(lease::Broken{job});
        // If it has expired, a copy of ours would be a second one.
        lease.wants_copy = now < lease.until;
    }
}

void Leases::disconnected() {
    is_recovered_ = false;
    for (auto& [job, lease] : leases_) {
        lease.receipt.reset();
        if (std::exchange(lease.awaited, std::nullopt)) lease.wants_copy = true;
        if (lease.fate == Lease::Fate::returning) lease.fate = Lease::Fate::to_return;
        if (lease.latest) announce(job, lease, end_of(lease));
    }
}

void Leases::tick(Time now, Publishing publishing) {
    if (!is_recovered_) return;
    for (auto next = leases_.begin(); next != leases_.end();) {
        const auto each = next++;
        auto& [job, lease] = *each;
        if (lease.fate == Lease::Fate::to_return && !lease.awaited) {
            lease.fate = Lease::Fate::returning;
            effects_.push_back(lease.receipt ? lease::Effect(lease::Return{job}) : lease::Moved{job});
            if (!lease.receipt) leases_.erase(each);
            continue;
        }
        if (publishing == Publishing::is_blocked && lease.receipt)
            announce(job, lease, now + settings_.length);
        const bool is_due = lease.receipt && now >= std::min(*lease.latest + settings_.renew,
                                                             lease.oldest + settings_.renew * 3);
        if (lease.awaited || !(std::exchange(lease.wants_copy, false) || is_due)) continue;
        // Stamps tell copies apart, so no two are the same.
        lease.awaited = std::max(now, lease.latest.value_or(Time()) + Time(1));
        effects_.emplace_back(lease::Publish{job, *lease.awaited});
    }
}

std::vector<lease::Effect> Leases::take_effects() {
    return std::exchange(effects_, {});
}

std::vector<JobId> Leases::jobs() const {
    std::vector<JobId> jobs;
    for (const auto& [job, lease] : leases_) {
        if (lease.latest) jobs.push_back(job);
    }
    return jobs;
}

bool Leases::has_any_left(Time now) const {
    return std::any_of(leases_.begin(), leases_.end(), [&](const auto& each) {
        return each.second.latest && now < *each.second.latest + settings_.length;
    });
}

bool Leases::awaits_copies(Time now) const {
    return std::any_of(leases_.begin(), leases_.end(), [&](const auto& each) {
        const Lease& lease = each.second;
        // The copy after the latest may have been stored too, a little later.
        return lease.latest && !lease.receipt && now < *lease.latest + settings_.length * 2;
    });
}

Time Leases::end_of(const Lease& lease) const {
    // The broker's clock may run a little faster than ours.
    return lease.oldest + settings_.length - settings_.length / 100;
}

void Leases::announce(JobId job, Lease& lease, Time until) {
    if (std::exchange(lease.until, until) != until) effects_.emplace_back(lease::Deadline{job, until});
}

}  // namespace warren::worker
