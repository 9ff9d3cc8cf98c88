#include "warren/algo/lock/lease.h"

namespace warren::algo::locks {

Renewal Lease::next(LeaseState state, Token token, Now now) {
    Renewal renewal{.renewals = ++renewals_, .state = state, .ceiling = token, .wall = now.wall};
    if (state == LeaseState::leased) {
        renewal.ceiling += terms_.token_block;
        last_sent_ = now.steady;
        if (held()) unconfirmed_[renewals_] = {now.steady, renewal.ceiling};
    } else {
        lapse();
    }
    return renewal;
}

void Lease::confirm(std::uint64_t renewals) {
    if (const auto entry = unconfirmed_.extract(renewals)) extend(entry.mapped());
}

void Lease::establish(const Renewal& renewal, Millis sent) {
    unconfirmed_.erase(renewal.renewals);
    extend({sent, renewal.ceiling});
}

void Lease::lapse() {
    confirmed_.reset();
    unconfirmed_.clear();
}

void Lease::extend(Term term) {
    const Term before = confirmed_.value_or(term);
    confirmed_ = {std::max(before.sent, term.sent), std::max(before.ceiling, term.ceiling)};
}

}  // namespace warren::algo::locks
