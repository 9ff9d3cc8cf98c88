#include "warren/algo/lock/lease.h"

namespace warren::algo::locks {

Renewal Claim::next(Standing standing, Token token, Now now) {
    Renewal renewal{.renewals = ++renewals_, .standing = standing, .ceiling = token, .wall = now.wall};
    if (standing == Standing::claimed) {
        renewal.ceiling += terms_.token_block;
        last_sent_ = now.steady;
        if (held()) unconfirmed_[renewals_] = {now.steady, renewal.ceiling};
    } else {
        lapse();
    }
    return renewal;
}

void Claim::confirm(std::uint64_t renewals) {
    if (const auto entry = unconfirmed_.extract(renewals)) extend(entry.mapped());
}

void Claim::establish(const Renewal& renewal, Millis sent) {
    unconfirmed_.erase(renewal.renewals);
    extend({sent, renewal.ceiling});
}

void Claim::lapse() {
    confirmed_.reset();
    unconfirmed_.clear();
}

void Claim::extend(Term term) {
    const Term before = confirmed_.value_or(term);
    confirmed_ = {std::max(before.sent, term.sent), std::max(before.ceiling, term.ceiling)};
}

}  // namespace warren::algo::locks
