// Which waits the pending signals wake.
//
// A signal that was sent to one waiter would be lost if that waiter died, and the rest might sleep for
// ever. So a signal has no addressee. It is part of the lock's committed state, and every site works out
// by the same rule whose it is: the longest wait that began before it. It leaves the state only with the
// woken waiter's commit, so it passes to the next if the first dies or gives up.
#pragma once

#include "warren/algo/lock/types.h"

namespace warren::algo::locks {

struct Wakeup {
    Token wait_id;
    /// An index into the signals.
    std::size_t signal;
};

/// Gives each signal, oldest first, to the longest waits that began before it.
std::vector<Wakeup> match_signals(const std::vector<Signal>& signals, std::vector<Wait> waits);

/// The signals, less what no wait is left to take.
std::vector<Signal> needed_signals(std::vector<Signal> signals, std::vector<Wait> waits);

}  // namespace warren::algo::locks
