// Tells the operator of a node when its flags do not fit the group that it has met, or it lacks a quorum.
#pragma once

#include <string>

#include "warren/algo/mesh/view.h"
#include "warren/io/loop/loop.h"

namespace warren::probe {

class GroupWarnings {
public:
    /// `self` has our id, quorum and candidacy.
    GroupWarnings(io::Loop& loop, algo::Member self) : self_(std::move(self)), long_wait_(loop) {}

    /// Warns of each thing once. Throws Failure if this node must leave.
    void examine(const algo::View& view);

private:
    void examine_quorum(const algo::View& view);
    void await_quorum(const algo::View& view);

    algo::Member self_;
    io::Timer long_wait_;
    /// Set while there are too few.
    std::optional<std::size_t> members_;
    bool warned_of_minority_ = false;
    bool warned_of_greater_quorum_ = false;
    bool warned_of_release_ = false;
};

}  // namespace warren::probe
