#include "warren/algo/chat/safra.h"

#include <algorithm>
#include <utility>

#include "warren/algo/invariant.h"

namespace warren::algo {

void Safra::received(Site neighbour) {
    --balance_[neighbour];
    black_ = true;
}

void Safra::reset_link(Site neighbour) {
    balance_.erase(neighbour);
    black_ = true;
}

void Safra::change_ring(const std::vector<Site>& ring) {
    const auto own = std::find(ring.begin(), ring.end(), self_);
    WARREN_ASSERT(own != ring.end());
    next_ = std::next(own) == ring.end() ? ring.front() : *std::next(own);
    first_ = own == ring.begin();
    terminated_ = false;
    // The first site begins as if a round had just failed.
    probe_ = first_ ? std::optional{Probe{0, 0, true}} : std::nullopt;
}

std::optional<Safra::Pass> Safra::idle() {
    if (!probe_) return std::nullopt;
    Probe probe = *std::exchange(probe_, std::nullopt);
    for (const auto& [neighbour, balance] : balance_) probe.in_flight += balance;
    probe.black = std::exchange(black_, false) || probe.black;
    if (!first_) return Pass{next_, probe};
    terminated_ = !probe.black && probe.in_flight == 0;
    if (terminated_) return std::nullopt;
    return Pass{next_, Probe{probe.round + 1, 0, false}};
}

}  // namespace warren::algo
