#include "group_warnings.h"

#include <fmt/core.h>

#include <utility>

#include "diagnosis.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::probe {

void GroupWarnings::examine(const algo::View& view) {
    examine_quorum(view);
    if (view.has_candidacies() || !self_.candidacy || !self_.candidacy->has_preferences) return;
    // The others would choose us, and nobody would run their command.
    if (self_.candidacy->role == algo::Role::witness && view.members.back().id == self_.id) {
        throw io::Failure(io::ExitCode::usage,
                          "cannot be a witness: the group has a node of an earlier release, which takes the "
                          "greatest id for the leader; upgrade that node, or give this one the least --id");
    }
    if (!std::exchange(warned_of_release_, true)) io::warn(preferences_ignored);
}

void GroupWarnings::examine_quorum(const algo::View& view) {
    const std::size_t members = view.members.size();
    if (self_.quorum == 0) return;
    if (members >= 2 * std::size_t{self_.quorum} && !std::exchange(warned_of_minority_, true)) {
        io::warn(
            fmt::format("--quorum {} is not more than half of the {} members, so a split could leave two "
                        "leaders; use at least {}",
                        self_.quorum, members, members / 2 + 1));
    }
    if (members >= self_.quorum && !view.has_quorum() && !std::exchange(warned_of_greater_quorum_, true))
        io::warn(io::visible(describe_view(view)) + "; the greatest --quorum counts");
}

}  // namespace warren::probe
