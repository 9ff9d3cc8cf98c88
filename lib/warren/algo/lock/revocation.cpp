#include "warren/algo/lock/revocation.h"

#include <algorithm>

namespace warren::algo::locks {
namespace {

bool may_hold_silently(const Peer& peer) {
    return !peer.acquainted && peer.silence && peer.silence->protected_by_lease;
}

}  // namespace

void Revocation::follow(const Peers& peers) {
    const std::map<MemberId, Peer>& all = peers.all();
    if (!targets_) {
        // All at once, or a waiter that follows the first target could be taken for another.
        const auto is_known = [](const auto& entry) {
            return entry.second.acquainted || may_hold_silently(entry.second);
        };
        if (!std::all_of(all.begin(), all.end(), is_known)) return;
        targets_.emplace();
        for (const auto& [id, peer] : all) {
            const bool holds = scope_ == Scope::kept ? peer.kept : peer.holding() || may_hold_silently(peer);
            if (holds && site_.value_or(peer.who.name) == peer.who.name) targets_->insert({id, {peer.who}});
        }
    }
    for (auto& [id, target] : *targets_) {
        if (target.fate != Fate::pending) continue;
        const auto found = all.find(id);
        target.fate = found == all.end() ? Fate::freed : fate_of(target, found->second);
    }
}

Revocation::Fate Revocation::fate_of(Target& target, const Peer& peer) const {
    if (!target.request && peer.holding()) target.request = peer.request;
    if (peer.parked() || !peer.has_spoken()) return Fate::pending;
    if (scope_ == Scope::kept) return Fate::still_running;
    if (!peer.holding() || (!peer.kept && peer.request->time != target.request->time)) return Fate::freed;
    return peer.obeys_break ? Fate::pending : Fate::too_old;
}

std::set<MemberId> Revocation::pending() const {
    std::set<MemberId> ids;
    if (!targets_) return ids;
    for (const auto& [id, target] : *targets_) {
        if (target.fate == Fate::pending) ids.insert(id);
    }
    return ids;
}

std::vector<Revocation::Target> Revocation::targets() const {
    std::vector<Target> all;
    for (const auto& [id, target] : *targets_) all.push_back(target);
    return all;
}

}  // namespace warren::algo::locks
