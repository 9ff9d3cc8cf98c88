// The command line of `run`.
#pragma once

#include "lock_request.h"
#include "warren/io/process/guard.h"

namespace lamport {

struct RunOptions : LockOptions {
    [[nodiscard]] bool once() const { return !purpose.once_key.empty(); }

    std::vector<std::string> command;
    io::Launch::Leftovers leftovers = io::Launch::Leftovers::end;
};

RunOptions parse_run(const io::Arguments& arguments);

}  // namespace lamport
