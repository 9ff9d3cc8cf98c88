#include "warren/algo/mesh/leader_lease.h"

#include <algorithm>
#include <functional>
#include <tuple>
#include <utility>

namespace warren::algo::mesh {
namespace {

constexpr int renewals_per_lease = 6;
constexpr int attempts_per_lease = 12;
// Before the first vote we cannot know how much shorter the voters' leases are than ours.
constexpr Millis longest_attempt_period{250};
// A holder leaves this fraction of each promise unused: for clocks that run at different rates,
// and for the time that a kill takes.
constexpr int lease_margin_divisor = 10;
constexpr int wind_down_divisor = 5;
// Above all that a node has sent, so that none of its requests counts after this one.
constexpr std::uint64_t last_serial = (std::uint64_t{1} << 53U) - 1;
constexpr std::chrono::minutes requester_memory{1};

}  // namespace

LeaderLease::LeaderLease(std::string id, Incarnation self, LeaseSettings settings, Millis now)
    : id_(std::move(id)),
      self_(self),
      length_(settings.length),
      inherited_{settings.inherited.holder, std::max(settings.length, settings.inherited.length)},
      inherited_until_(now + inherited_.length) {}

void LeaderLease::follow(const View& view, Millis now, Effects& out) {
    const Member* leader = view.leader();
    leader_ = leader == nullptr ? nobody : leader->incarnation;
    term_ = view.term;
    quorum_ = std::max<std::size_t>(view.quorum(), 1);
    std::erase_if(voter_lengths_, [&](const auto& voter) { return view.find(voter.first) == nullptr; });
    next_request_ = now;
    consider_again(now, out);
}

void LeaderLease::set_activity(Activity activity) {
    if (std::exchange(activity_, activity) != activity) next_request_ = asked_at_;
}

void LeaderLease::release(const std::vector<Incarnation>& neighbours, Millis now, Effects& out) {
    held_lease_.reset();
    votes_.clear();
    activity_ = Activity::waiting;
    ask(LeaseIntent::release, neighbours, now, out);
    released_serial_ = serial_;
}

void LeaderLease::release_for(Incarnation dead, const std::vector<Incarnation>& neighbours, Millis now,
                              Effects& out) {
    receive(nobody, LeaseRequest{dead, last_serial, LeaseIntent::release}, neighbours, now, out);
}

void LeaderLease::advance(const std::vector<Incarnation>& neighbours, Millis now, Effects& out) {
    for (auto& [node, requester] : requesters_) {
        if (requester.current_until <= now) requester.current_until.reset();
    }
    if (!held_lease_ && !candidate()) {
        if (serial_ != released_serial_) {
            release(neighbours, now, out);  // Votes for a lease that we never got.
        }
    } else if (now >= next_request_) {
        next_request_ = now + request_period();
        if (!held_lease_ || now < held_lease_->until) {
            ask(held_lease_ ? LeaseIntent::keep : LeaseIntent::acquire, neighbours, now, out);
        }
    }
}

std::optional<Millis> LeaderLease::alarm() const {
    std::optional<Millis> due = held_lease_ || candidate() ? std::optional(next_request_) : std::nullopt;
    for (const auto& [node, requester] : requesters_) {
        if (requester.current_until && (!due || requester.current_until < due)) due = requester.current_until;
    }
    return due;
}

std::vector<LeaseUser> LeaderLease::users() const {
    std::vector<LeaseUser> users;
    if (held_lease_ || candidate()) users.push_back({self_, activity_, length_});
    for (const auto& [node, requester] : requesters_) {
        const LeaseRequest& request = requester.request;
        const Activity activity = request.intent == LeaseIntent::keep ? request.activity : Activity::waiting;
        if (requester.current_until) users.push_back({node, activity, request.length});
    }
    return users;
}

VoteRecord LeaderLease::vote_record(Millis now) const {
    return now < inherited_until_ ? inherited_ : VoteRecord{promise_.holder, length_};
}

Millis LeaderLease::shortest_length() const {
    Millis shortest = length_;
    for (const auto& [voter, length] : voter_lengths_) shortest = std::min(shortest, length);
    return shortest;
}

Millis LeaderLease::request_period() const {
    const Millis period = held_lease_
                              ? std::min(shortest_length(), held_length_) / renewals_per_lease
                              : std::min(shortest_length() / attempts_per_lease, longest_attempt_period);
    return std::max(period, Millis{1});
}

void LeaderLease::ask(LeaseIntent intent, const std::vector<Incarnation>& neighbours, Millis now,
                      Effects& out) {
    LeaseRequest request{self_, ++serial_, intent, now, length_};
    if (held_lease_) {
        request.activity = activity_;
        request.assured_for = std::max(held_lease_->wind_down - now, Millis{1});
    }
    asked_at_ = now;
    out.flood(neighbours, nobody, request);
    consider(request, now, out);
}

void LeaderLease::receive(Incarnation from, const LeaseRequest& request,
                          const std::vector<Incarnation>& neighbours, Millis now, Effects& out) {
    const auto known = requesters_.find(request.holder);
    if (request.holder == self_ ||
        (known != requesters_.end() && request.serial <= known->second.request.serial)) {
        return;
    }
    std::erase_if(requesters_, [&](const auto& each) {
        return !each.second.current_until && each.second.heard + requester_memory < now;
    });
    Requester& requester = requesters_[request.holder] = {request, from, now};
    if (request.intent != LeaseIntent::release) {
        requester.current_until =
            now + (request.assured_for > Millis{} ? request.assured_for : request.length);
    }
    out.flood(neighbours, from, request);
    consider(request, now, out);
}

void LeaderLease::consider(const LeaseRequest& request, Millis now, Effects& out) {
    if (request.intent == LeaseIntent::release) {
        if (promise_.holder == request.holder && promise_.serial < request.serial) promise_.until = {};
        if (request.holder != self_) next_request_ = now;
        return consider_again(now, out);
    }
    if (now < inherited_until_ && request.holder != inherited_.holder) return;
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

// A new leader's request can overtake the view that names it, and the release that frees us. Without
// this, a takeover would wait for its next attempt.
void LeaderLease::consider_again(Millis now, Effects& out) {
    const auto leader = requesters_.find(leader_);
    if (leader == requesters_.end() || leader->second.current_until <= now) return;
    if (leader->second.request.intent == LeaseIntent::acquire) consider(leader->second.request, now, out);
}

void LeaderLease::receive(const LeaseVote& vote, Millis now, Effects& out) {
    if (vote.holder != self_) {
        if (const auto holder = requesters_.find(vote.holder); holder != requesters_.end()) {
            out.send(holder->second.back, vote);
        }
        return;
    }
    if (vote.serial <= released_serial_) return;
    LeaseVote& known = votes_[vote.voter];
    if (std::tie(vote.serial, vote.term) <= std::tie(known.serial, known.term)) return;
    known = vote;
    if (vote.serial == serial_) {
        // Worked out rather than sent, so that it is known of the first release's voters too.
        voter_lengths_[vote.voter] =
            std::max((vote.until - asked_at_) * lease_margin_divisor / (lease_margin_divisor - 1), Millis{1});
        next_request_ = std::min(next_request_, asked_at_ + request_period());
    }
    count(now);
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
    const Millis length = shortest_length();
    const HeldLease offered{term_, ends[quorum_ - 1] - length / wind_down_divisor, ends[quorum_ - 1]};
    if (held_lease_ && now < held_lease_->until) {
        if (offered.wind_down > held_lease_->wind_down) held_length_ = length;
        held_lease_->wind_down = std::max(held_lease_->wind_down, offered.wind_down);
        held_lease_->until = std::max(held_lease_->until, offered.until);
    } else if (!held_lease_ && candidate() && now < offered.wind_down) {
        held_lease_ = offered;
        held_length_ = length;
    }
}

}  // namespace warren::algo::mesh
