#include "warren/algo/mesh/leader_lease.h"

#include <algorithm>
#include <functional>

namespace warren::algo::mesh {
namespace {

constexpr int renewals_per_lease = 6;
constexpr int attempts_per_lease = 12;
// A holder leaves this fraction of each promise unused: for clocks that run at different rates,
// and for the time that a kill takes.
constexpr int lease_margin_divisor = 10;
constexpr int wind_down_divisor = 5;

}  // namespace

// An earlier incarnation may have given a promise, so we begin bound to an unknown holder.
LeaderLease::LeaderLease(std::string id, Incarnation self, Millis length, Millis now)
    : id_(std::move(id)), self_(self), length_(length), promise_{nobody, 0, now + length} {}

void LeaderLease::follow(const View& view) {
    const Member* leader = view.leader();
    leader_ = leader == nullptr ? nobody : leader->incarnation;
    term_ = view.term;
    quorum_ = std::max<std::size_t>(view.quorum(), 1);
}

void LeaderLease::release(const std::vector<Incarnation>& neighbours, Millis now, Effects& out) {
    held_lease_.reset();
    votes_.clear();
    ask(LeaseIntent::release, neighbours, now, out);
    released_serial_ = serial_;
}

void LeaderLease::advance(const std::vector<Incarnation>& neighbours, Millis now, Effects& out) {
    if (!held_lease_ && !candidate()) {
        if (serial_ != released_serial_) {
            release(neighbours, now, out);  // Votes for a lease that we never got.
        }
    } else if (now >= next_request_) {
        next_request_ =
            now + std::max(length_ / (held_lease_ ? renewals_per_lease : attempts_per_lease), Millis{1});
        if (!held_lease_ || now < held_lease_->until) {
            ask(held_lease_ ? LeaseIntent::keep : LeaseIntent::acquire, neighbours, now, out);
        }
    }
}

std::optional<Millis> LeaderLease::alarm() const {
    return held_lease_ || candidate() ? std::optional(next_request_) : std::nullopt;
}

Millis LeaderLease::wind_down_at(const HeldLease& held_lease) const {
    return held_lease.until - length_ / wind_down_divisor;
}

void LeaderLease::ask(LeaseIntent intent, const std::vector<Incarnation>& neighbours, Millis now,
                      Effects& out) {
    const LeaseRequest request{self_, ++serial_, intent, now, length_};
    out.flood(neighbours, nobody, request);
    consider(request, now, out);
}

void LeaderLease::receive(Incarnation from, const LeaseRequest& request,
                          const std::vector<Incarnation>& neighbours, Millis now, Effects& out) {
    const auto known = return_paths_.find(request.holder);
    if (request.holder == self_ || (known != return_paths_.end() && request.serial <= known->second.serial)) {
        return;
    }
    std::erase_if(return_paths_, [&](const auto& return_path) { return return_path.second.expires < now; });
    return_paths_[request.holder] = {request.serial, from, now + std::chrono::minutes(1)};
    out.flood(neighbours, from, request);
    consider(request, now, out);
}

void LeaderLease::consider(const LeaseRequest& request, Millis now, Effects& out) {
    if (request.intent == LeaseIntent::release) {
        if (promise_.holder == request.holder && promise_.serial < request.serial) {
            promise_ = {};
            next_request_ = request.holder == self_ ? next_request_ : now;
        }
        return;
    }
    const bool bound = now < promise_.until;
    const bool incumbent = bound && promise_.holder == request.holder;
    const bool deserves = request.holder == leader_ || (incumbent && request.intent == LeaseIntent::keep);
    if (!deserves || (bound && !incumbent)) return;
    // Never longer than our own lease, which is how long our next incarnation will wait.
    const Millis length = std::min(request.length, length_);
    promise_ = {request.holder, std::max(request.serial, incumbent ? promise_.serial : 0),
                std::max(promise_.until, now + length)};
    const Millis until = request.sent_at + length - length / lease_margin_divisor;
    receive(LeaseVote{request.holder, request.serial, id_, term_, until}, now, out);
}

void LeaderLease::receive(const LeaseVote& vote, Millis now, Effects& out) {
    if (vote.holder != self_) {
        if (const auto return_path = return_paths_.find(vote.holder); return_path != return_paths_.end()) {
            out.send(return_path->second.back, vote);
        }
    } else if (vote.serial > released_serial_ && vote.serial > votes_[vote.voter].serial) {
        votes_[vote.voter] = vote;
        count(now);
    }
}

void LeaderLease::count(Millis now) {
    std::erase_if(votes_, [&](const auto& vote) { return vote.second.until <= now; });
    std::vector<Millis> ends;
    for (const auto& [voter, vote] : votes_) {
        // A held lease begins with a quorum in its own term, so the next one has a greater term.
        if (held_lease_ || vote.term == term_) ends.push_back(vote.until);
    }
    if (ends.size() < quorum_) return;
    std::sort(ends.begin(), ends.end(), std::greater<>());
    const HeldLease offered{term_, ends[quorum_ - 1]};
    if (held_lease_ && now < held_lease_->until) {
        held_lease_->until = std::max(held_lease_->until, offered.until);
    } else if (!held_lease_ && candidate() && now < wind_down_at(offered)) {
        held_lease_ = offered;
    }
}

}  // namespace warren::algo::mesh
