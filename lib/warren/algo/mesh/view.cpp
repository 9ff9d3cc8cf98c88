#include "warren/algo/mesh/view.h"

#include <algorithm>
#include <unordered_map>

namespace warren::algo {

std::uint32_t View::quorum() const {
    std::uint32_t greatest = 0;
    for (const Member& member : members) greatest = std::max(greatest, member.quorum);
    return greatest;
}

const Member* View::leader() const {
    return members.empty() || members.size() < quorum() ? nullptr : &members.back();
}

const Member* View::find(Incarnation incarnation) const {
    const auto found = std::find_if(members.begin(), members.end(),
                                    [&](const Member& member) { return member.incarnation == incarnation; });
    return found == members.end() ? nullptr : &*found;
}

std::vector<std::string> View::ids() const {
    std::vector<std::string> result;
    result.reserve(members.size());
    for (const Member& member : members) result.push_back(member.id);
    return result;
}

std::vector<std::pair<std::string, std::string>> View::links() const {
    std::unordered_map<Incarnation, const Member*> by_incarnation;
    for (const Member& member : members) by_incarnation[member.incarnation] = &member;
    std::vector<std::pair<std::string, std::string>> result;
    for (const Member& member : members) {
        for (const Incarnation neighbour : member.neighbours) {
            const auto other = by_incarnation.find(neighbour);
            if (other != by_incarnation.end() && member.id < other->second->id) {
                result.emplace_back(member.id, other->second->id);
            }
        }
    }
    std::sort(result.begin(), result.end());
    return result;
}

Incarnation View::next_hop(Incarnation from, Incarnation to) const {
    const Member* start = find(from);
    const Member* climber = find(to);
    if (start == nullptr || climber == nullptr || from == to) return nobody;
    // Views come off the wire, so the climb is bounded even if the parents form a cycle.
    for (std::size_t step = 0; climber != nullptr && step < members.size(); ++step) {
        if (climber->parent == from) return climber->incarnation;
        climber = find(climber->parent);
    }
    return start->parent;
}

}  // namespace warren::algo
