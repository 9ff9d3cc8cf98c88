// A member's own lease: until when it may be inside, and which tokens it may use.
//
// Others evict a member a whole lease after they last saw it renew. So the member counts from when it
// *sent* a renewal, which is earlier than anyone can have seen it, and only once the broker has confirmed
// it. A confirmation that comes after the lease has run out is ignored: an eviction may have come first.
//
// Each renewal also reserves a block of tokens. Whoever evicts the member skips that block, so tokens
// rise even if nobody heard which ones it used.
#pragma once

#include <algorithm>
#include <map>

#include "warren/algo/lock/ledger.h"

namespace warren::algo::locks {

struct LeaseTerms {
    /// Others evict us when they have seen no renewal for this long.
    Millis lease{};
    /// The time that our user needs to stop: the lock counts as lost that much earlier.
    Millis kill_after{};
    /// Tokens that one renewal reserves. A holder that dies skips what is left of them.
    Token token_block = 10'000;

    /// We count a twentieth less than the others, for clocks that differ in rate and for KILL to act.
    [[nodiscard]] Millis own_lease() const { return lease - lease / 20; }
    [[nodiscard]] Millis renew_every() const { return lease / 6; }
    /// How long a peer may leave a probe unanswered.
    [[nodiscard]] Millis probe_timeout() const { return std::clamp(lease / 10, Millis(1000), Millis(3000)); }
};

class Lease {
public:
    explicit Lease(LeaseTerms terms) : terms_(terms) {}

    /// The next entry for the ledger, which is about to be sent. `token` is the greatest known.
    Renewal next(LeaseState state, Token token, Now now);
    /// An appended renewal is safe on the broker. It cannot bring back a lease that has lapsed.
    void confirm(std::uint64_t renewals);
    /// A snapshot with this entry is safe on the broker.
    void establish(const Renewal& renewal, Millis sent);
    void lapse();

    [[nodiscard]] bool held() const { return confirmed_.has_value(); }
    /// By then we must have stopped. Only while `held`, as are the next two.
    [[nodiscard]] Millis deadline() const { return confirmed_->sent + terms_.own_lease(); }
    [[nodiscard]] Millis lost_at() const { return deadline() - terms_.kill_after; }
    [[nodiscard]] Token ceiling() const { return confirmed_->ceiling; }
    [[nodiscard]] Millis renew_at() const { return last_sent_ + terms_.renew_every(); }
    [[nodiscard]] bool renewing() const { return !unconfirmed_.empty(); }
    [[nodiscard]] std::uint64_t renewals() const { return renewals_; }
    /// What was in flight on a lost connection will never be confirmed.
    void forget_unconfirmed() { unconfirmed_.clear(); }

private:
    struct Term {
        Millis sent;
        Token ceiling;
    };

    void extend(Term term);

    LeaseTerms terms_;
    std::uint64_t renewals_ = 0;
    Millis last_sent_{};
    std::optional<Term> confirmed_;
    std::map<std::uint64_t, Term> unconfirmed_;
};

}  // namespace warren::algo::locks
