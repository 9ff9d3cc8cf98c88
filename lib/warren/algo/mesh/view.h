// What an election finds out about one connected part of a mesh.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "warren/algo/mesh/candidacy.h"

namespace warren::algo {

/// One run of one process: random, and below 2^53. A restarted node has the same id and a new
/// incarnation.
using Incarnation = std::uint64_t;
inline constexpr Incarnation nobody = 0;

struct Member {
    std::string id;
    Incarnation incarnation = nobody;
    std::string address;       ///< Where it listens; may be empty.
    std::uint32_t quorum = 0;  ///< 0 if it asks for none.
    std::vector<Incarnation> neighbours;
    Incarnation parent = nobody;  ///< In the spanning tree that the election left behind.
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;
    /// Chat servers have none. Nor has a node of the first release, which also drops those that it relays.
    std::optional<Candidacy> candidacy;
};

/// Every member of a connected part gets the same view, and terms only grow at each of them.
struct View {
    std::uint64_t term = 0;
    std::vector<Member> members;  ///< Sorted by id; ids are unique.
    std::uint64_t messages = 0;   ///< What the election cost, extinguished waves included.

    /// The greatest that any member asks for, so that all of them draw the same conclusion.
    [[nodiscard]] std::uint32_t quorum() const;
    [[nodiscard]] bool has_quorum() const { return !members.empty() && members.size() >= quorum(); }
    /// Whether every member has a candidacy. One without goes by the greatest id, so then all must.
    [[nodiscard]] bool has_candidacies() const;
    /// Whether some member is known to have a command.
    [[nodiscard]] bool has_command() const;
    [[nodiscard]] bool has_preferences() const;
    /// The members that may lead, the best first. Needs has_candidacies().
    [[nodiscard]] std::vector<const Member*> ranking() const;
    /// Null without a quorum, or if no member may lead.
    [[nodiscard]] const Member* leader() const;
    [[nodiscard]] const Member* find(Incarnation incarnation) const;
    [[nodiscard]] const Member* find(std::string_view id) const;
    [[nodiscard]] std::vector<std::string> ids() const;
    /// Each link once, with the lesser id first; sorted.
    [[nodiscard]] std::vector<std::pair<std::string, std::string>> links() const;
    /// The next node on the tree's path, or `nobody` if there is no such path.
    [[nodiscard]] Incarnation next_hop(Incarnation from, Incarnation to) const;
};

}  // namespace warren::algo
