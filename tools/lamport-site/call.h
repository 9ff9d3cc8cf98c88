// Carries out a subcommand's commands: by the `run` around us, or else in a critical section of their own.
// One that only reads needs none.
#pragma once

#include "command.h"

namespace lamport {

/// The last committed state, with no wait for a holder. Nothing if the ledger is lost.
std::optional<locks::Snapshot> read_ledger(const site::Settings& settings, const std::string& name);

/// Returns the last reply. Without a `name`, the lock is that of the innermost `run`.
std::string call(site::Settings settings, const std::optional<std::string>& name,
                 std::vector<Command> commands);

}  // namespace lamport
