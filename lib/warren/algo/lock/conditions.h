// Which waits the pending signals wake. A signal is not addressed to anyone: it stays in the lock's
// state until a woken waiter commits, so it passes to the next if the first dies or gives up.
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
