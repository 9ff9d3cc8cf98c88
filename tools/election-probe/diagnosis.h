// Reads a node's status for people: where the command runs, and why it does not run elsewhere.
#pragma once

#include <string>
#include <string_view>

#include "warren/mesh/wire.h"

namespace warren::probe {

inline constexpr std::string_view preferences_ignored =
    "the group has a node of an earlier release, so the greatest id leads whatever --priority, --sticky, "
    "--witness and --check say; upgrade that node";

/// The leader, or why there is none.
std::string describe_view(const algo::View& view);

class Diagnosis {
public:
    explicit Diagnosis(const mesh::wire::Status& status) : status_(status), view_(*status.view) {}

    /// Whether some member is known to have a command, and the node can tell where that runs.
    [[nodiscard]] bool has_command() const;
    /// Null if the command runs nowhere. One that is stopping, or may be about to fail again, does not count.
    [[nodiscard]] const algo::Member* running_on() const;
    /// Whether the command there has outlived its start.
    [[nodiscard]] bool is_up_on(const algo::Member& member) const;
    /// Whether some member has flags that the group cannot follow.
    [[nodiscard]] bool ignores_preferences() const;
    /// The rest of a sentence that begins with the member's id.
    [[nodiscard]] std::string explain(const algo::Member& member) const;
    /// Such a sentence for each member.
    [[nodiscard]] std::string explain_all() const;

private:
    [[nodiscard]] const algo::mesh::LeaseUser* lease_use_of(const algo::Member& member) const;
    [[nodiscard]] std::string explain_leader(const algo::Member& leader) const;

    const mesh::wire::Status& status_;
    const algo::View& view_;
};

}  // namespace warren::probe
