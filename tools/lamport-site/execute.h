// Carries out a command at a site.
#pragma once

#include "command.h"

namespace lamport {

using OnReply = std::function<void(const io::Object&)>;

/// Either throws BadValue, or gives exactly one reply, now or later.
void execute(site::LockManager& manager, const Command& command, const OnReply& reply);

/// Whether it is get, len or dump, which `read_variables` answers.
bool only_reads(const Command& command);
io::Object read_variables(const site::Variables& variables, const Command& command);

}  // namespace lamport
