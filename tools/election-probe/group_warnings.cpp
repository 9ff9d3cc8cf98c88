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
    await_quorum(view);
    if (view.has_candidacies() || !self_.candidacy || !self_.candidacy->has_preferences) return;
    // The others would choose us, and nobody would run their command.
    if (self_.candidacy->role == algo::Role::witness && view.members.back().id == self_.id) {
        throw io::Failure(io::ExitCode::usage,
                          "cannot be a witness: the group has a node of an earlier release, which takes the "
                          "greatest id for the leader; upgrade that node, or give this one the least --id");
    }
    if (!std::exchange(warned_of_release_, true)) io::warn(preferences_ignored);
}

void GroupWarnings::await_quorum(const algo::View& view) {
    if (view.members.size() >= self_.quorum) {
        members_.reset();
        return long_wait_.cancel();
    }
    if (std::exchange(members_, view.members.size())) return;
    long_wait_.start(std::chrono::seconds(5), [this] {
        io::warn(fmt::format("waiting for a quorum: {} of {} members are here, so nobody leads", *members_,
                             self_.quorum));
    });
}

void GroupWarnings::examine_quorum(const algo::View& view) {
    if (self_.quorum == 0) return;
    const std::optional<std::string> warning = unsafe_quorum(self_.quorum, view);
    if (warning && !std::exchange(warned_of_minority_, true)) io::warn(*warning);
    if (view.members.size() >= self_.quorum && !view.has_quorum() &&
        !std::exchange(warned_of_greater_quorum_, true))
        io::warn(io::visible(describe_view(view)) + "; the greatest --quorum counts");
}

}  // namespace warren::probe
