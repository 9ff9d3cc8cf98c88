// Carries out a command at a site.
#pragma once

#include "command.h"

namespace lamport {

using OnReply = std::function<void(const io::Object&)>;

/// Either throws BadValue, or gives exactly one reply, now or later.
void execute(site::LockManager& manager, const Command& command, const OnReply& reply);

}  // namespace lamport
