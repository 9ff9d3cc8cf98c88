// A `run` inside a `run` of the same lock, which asks that one for its turn.
#pragma once

#include "run/options.h"

namespace lamport {

/// Returns the exit status, or nothing if no `run` around us holds the lock.
std::optional<int> run_nested(const RunOptions& options);

}  // namespace lamport
