#include "warren/algo/mesh/view.h"

#include <algorithm>
#include <tuple>
#include <unordered_map>

namespace warren::algo {
namespace {

// Total, so that a view off the wire needs no check first.
const Candidacy& candidacy_of(const Member& member) {
    static const Candidacy none;
    return member.candidacy ? *member.candidacy : none;
}

}  // namespace

std::uint32_t View::quorum() const {
    std::uint32_t greatest = 0;
    for (const Member& member : members) greatest = std::max(greatest, member.quorum);
    return greatest;
}

bool View::has_candidacies() const {
    return std::all_of(members.begin(), members.end(),
                       [](const Member& member) { return member.candidacy.has_value(); });
}

bool View::has_command() const {
    return std::any_of(members.begin(), members.end(),
                       [](const Member& member) { return candidacy_of(member).role == Role::has_command; });
}

bool View::has_preferences() const {
    return std::any_of(members.begin(), members.end(),
                       [](const Member& member) { return candidacy_of(member).has_preferences; });
}

std::vector<const Member*> View::ranking() const {
    // As with the quorum, what one member asks for holds for all, so a flag can be added node by node.
    bool sticky = false;
    std::uint64_t newest_tenure = 0;
    for (const Member& member : members) {
        const Candidacy& candidacy = candidacy_of(member);
        sticky = sticky || candidacy.sticky;
        newest_tenure = std::max(newest_tenure, candidacy.tenure.term);
    }
    const bool needs_command = has_preferences() && has_command();
    std::vector<const Member*> ranked;
    for (const Member& member : members) {
        const Candidacy& candidacy = candidacy_of(member);
        const bool able =
            needs_command ? candidacy.role == Role::has_command : candidacy.role != Role::witness;
        if (able && candidacy.health == NodeHealth::healthy) ranked.push_back(&member);
    }
    const auto merit = [&](const Member* member) {
        const Candidacy& candidacy = candidacy_of(*member);
        const Tenure& tenure = candidacy.tenure;
        const bool stays = tenure.term != 0 && tenure.term == newest_tenure && (sticky || tenure.appointed);
        // Nodes that have all given up take turns.
        const auto trust = -static_cast<std::int64_t>(candidacy.gave_up_in);
        return std::tuple(stays, trust, candidacy.priority, std::string_view(member->id));
    };
    std::sort(ranked.begin(), ranked.end(),
              [&](const Member* a, const Member* b) { return merit(a) > merit(b); });
    return ranked;
}

const Member* View::leader() const {
    if (!has_quorum()) return nullptr;
    if (!has_candidacies()) return &members.back();
    const std::vector<const Member*> ranked = ranking();
    return ranked.empty() ? nullptr : ranked.front();
}

const Member* View::find(std::string_view id) const {
    const auto found = std::partition_point(members.begin(), members.end(),
                                            [&](const Member& member) { return member.id < id; });
    return found == members.end() || found->id != id ? nullptr : &*found;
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
