#include "warren/algo/mesh/node.h"

#include <algorithm>
#include <utility>

#include "warren/algo/match.h"

namespace warren::algo::mesh {

Node::Node(Member self, std::uint64_t term, LeaseSettings lease, Millis now)
    : election_(std::move(self), term, now),
      lease_(election_.self().id, election_.self().incarnation, lease, now),
      gather_(election_.self().incarnation),
      broadcast_(election_.self().incarnation) {}

void Node::link_up(Incarnation neighbour) {
    election_.link_up(neighbour);
    broadcast_.link_up(neighbour, out_);
}

void Node::link_down(Incarnation neighbour) {
    election_.link_down(neighbour);
    broadcast_.link_down(neighbour);
    // What was meant for the old link must not open the next one.
    std::erase_if(out_.sends, [&](const Envelope& send) { return send.to == neighbour; });
}

void Node::receive(Incarnation from, Message message, Millis now) {
    follow_election(now);
    if (election_.expelled()) return;
    std::visit(Match{
                   [&](Explore& m) { election_.receive(from, m, now, out_); },
                   [&](Reports& m) { election_.receive(from, std::move(m), now, out_); },
                   [&](Announce& m) { election_.receive(from, m, out_); },
                   [&](Expel& m) { election_.receive(from, m, out_); },
                   [&](Routed& m) { forward(std::move(m)); },
                   [&](Question& m) { gather_.receive(from, m, out_); },
                   [&](Answers& m) { gather_.receive(from, std::move(m), out_); },
                   [&](Rumour& m) { broadcast_.receive(from, std::move(m), out_); },
                   [&](Heard& m) { broadcast_.receive(from, m, out_); },
                   [&](LeaseRequest& m) { lease_.receive(from, m, self().neighbours, now, out_); },
                   [&](LeaseVote& m) { lease_.receive(m, now, out_); },
               },
               message);
    follow_election(now);
}

bool Node::route(Incarnation to, std::string payload) {
    return forward({election_.wave(), self().incarnation, to, std::move(payload)});
}

void Node::set_condition(Condition condition) {
    std::optional<Candidacy>& candidacy = election_.candidacy();
    if (!candidacy) return;
    const bool changed = candidacy->health != condition.health || give_ups_ != condition.give_ups;
    if (condition.give_ups > give_ups_) {
        candidacy->gave_up_in = std::max<std::uint64_t>(view().term, 1);
        candidacy->tenure = {};
    }
    if (condition.give_ups == 0) candidacy->gave_up_in = 0;
    give_ups_ = condition.give_ups;
    candidacy->health = condition.health;
    candidacy->trouble = std::move(condition.trouble);
    // When the first election begins is the owner's choice.
    if (changed && election_.wave().round != 0) election_.request();
}

void Node::appoint(Incarnation member) {
    forward({election_.wave(), self().incarnation, member, "", Routed::Purpose::appointment});
}

Effects Node::step(Millis now) {
    follow_election(now);
    if (!election_.expelled()) lease_.advance(self().neighbours, now, out_);
    if (settled()) update_tenure();
    return std::exchange(out_, {});
}

void Node::follow_election(Millis now) {
    election_.advance(now, out_);
    if (!settled()) {
        gather_.suspend();
    } else if (view().term != followed_term_) {
        followed_term_ = view().term;
        const Member* leader = view().leader();
        leads_ = leader != nullptr && leader->incarnation == self().incarnation;
        next_hops_.clear();
        update_tenure();
        lease_.follow(view(), now, out_);
        gather_.suspend();
        gather_.resume(election_.wave(), election_.tree(), out_);
    }
}

// A leader whose command has yet to start has nothing to keep. So nodes that boot together end up with
// the best of them, not the first.
void Node::update_tenure() {
    std::optional<Candidacy>& candidacy = election_.candidacy();
    if (!candidacy) return;
    if (!leads_) {
        candidacy->tenure = {};
    } else if (candidacy->tenure.term != 0 || candidacy->role != Role::has_command || lease_.held_lease()) {
        candidacy->tenure.term = view().term;
    }
}

void Node::accept_appointment() {
    std::optional<Candidacy>& candidacy = election_.candidacy();
    if (!candidacy) return;
    candidacy->tenure = {.term = view().term + 1, .appointed = true};
    election_.request();
}

// The announcement went down these same FIFO links, so nothing routed can overtake it.
bool Node::forward(Routed routed) {
    if (!settled() || routed.wave != election_.wave()) return false;
    if (routed.to == self().incarnation) {
        if (routed.purpose == Routed::Purpose::appointment) {
            accept_appointment();
        } else {
            out_.notices.emplace_back(std::move(routed));
        }
        return true;
    }
    auto hop = next_hops_.find(routed.to);
    if (hop == next_hops_.end()) {
        const Incarnation next = view().next_hop(self().incarnation, routed.to);
        if (next == nobody) return false;
        hop = next_hops_.emplace(routed.to, next).first;
    }
    out_.send(hop->second, std::move(routed));
    return true;
}

}  // namespace warren::algo::mesh
