// Reads a node's status for people: where the command runs, and why it does not run elsewhere.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "warren/mesh/wire.h"

namespace warren::probe {

inline constexpr std::string_view preferences_ignored =
    "the group has a node of an earlier release, so the greatest id leads whatever --priority, --sticky, "
    "--witness and --check say; upgrade that node";

/// The leader, or why there is none.
std::string describe_view(const algo::View& view);
/// A warning, if this quorum is no majority of the view.
std::optional<std::string> unsafe_quorum(std::uint32_t quorum, const algo::View& view);

class Diagnosis {
public:
    struct Reason {
        std::string id;
        std::string text;
    };

    explicit Diagnosis(const mesh::wire::Status& status) : status_(status), view_(*status.view) {}

    /// Whether some node is known to have a command, and the node can tell where that runs.
    [[nodiscard]] bool has_command() const;
    /// Null if the command runs nowhere. One that is stopping, or may be about to fail again, does not count.
    [[nodiscard]] const algo::Member* running_on() const;
    [[nodiscard]] algo::mesh::Activity activity_of(const algo::Member& member) const;
    /// Whether the command runs, but has been failing there.
    [[nodiscard]] bool has_doubt() const;
    /// A warning, if the flags do not give what they seem to.
    [[nodiscard]] std::optional<std::string> misconfiguration() const;
    /// The rest of a sentence that begins with the member's id.
    [[nodiscard]] std::string explain(const algo::Member& member) const;
    /// That for each member, and for those who are missed if the command runs nowhere.
    [[nodiscard]] std::vector<Reason> reasons() const;
    [[nodiscard]] std::string explain_all() const;

private:
    [[nodiscard]] const algo::mesh::LeaseUser* lease_use_of(const algo::Member& member) const;
    [[nodiscard]] std::string explain_leader(const algo::Member& leader) const;

    const mesh::wire::Status& status_;
    const algo::View& view_;
};

}  // namespace warren::probe
