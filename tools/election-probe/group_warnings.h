// Tells the operator of a node when its flags do not fit the group that it has met.
#pragma once

#include <string>

#include "warren/algo/mesh/view.h"

namespace warren::probe {

class GroupWarnings {
public:
    /// `self` has our id, quorum and candidacy.
    explicit GroupWarnings(algo::Member self) : self_(std::move(self)) {}

    /// Warns of each thing once. Throws Failure if this node must leave.
    void examine(const algo::View& view);

private:
    void examine_quorum(const algo::View& view);

    algo::Member self_;
    bool warned_of_minority_ = false;
    bool warned_of_greater_quorum_ = false;
    bool warned_of_release_ = false;
};

}  // namespace warren::probe
