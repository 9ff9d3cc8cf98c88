// Carries out a subcommand's commands: by the `run` around us, or else in a critical section of their own.
#pragma once

#include "command.h"

namespace lamport {

/// Returns the last reply. Without a `name`, the lock is that of the innermost `run`.
std::string call(site::Settings settings, const std::optional<std::string>& name,
                 std::vector<Command> commands);

}  // namespace lamport
