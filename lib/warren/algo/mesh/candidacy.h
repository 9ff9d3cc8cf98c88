// What a member says of itself in each election, for all to choose the same leader from (View::ranking).
#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace warren::algo {

enum class Role : std::uint8_t { no_command, has_command, witness };

/// By its check. A node that has none is healthy.
enum class NodeHealth : std::uint8_t { healthy, unchecked, failing };

/// Says that a node leads now, which is its reason to stay. Only the newest tenure in a view counts, so that
/// of a leader which was frozen or cut off loses to its successor's.
struct Tenure {
    /// 0 for none.
    std::uint64_t term = 0;
    /// It comes from a handover, and so holds in a group that is not sticky too.
    bool appointed = false;
};

struct Candidacy {
    Role role = Role::no_command;
    /// It was given a priority, stickiness, a check or the witness's role. Until some member was, the
    /// greatest id leads even without a command, as in the first release.
    bool has_preferences = false;
    std::int32_t priority = 0;
    bool sticky = false;
    NodeHealth health = NodeHealth::healthy;
    /// The term in which it last gave up a command that kept failing; 0 if the command is trusted here.
    std::uint64_t gave_up_in = 0;
    Tenure tenure;

    // For people; no part of the choice.
    std::string trouble;
    std::chrono::milliseconds lease{};

    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;
};

}  // namespace warren::algo
