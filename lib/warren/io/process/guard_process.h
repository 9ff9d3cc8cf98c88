// The guard process itself. As a subreaper it becomes the parent of every orphan below it, so
// "I have no child" proves that the whole tree is gone.
#pragma once

#include "warren/io/process/guard.h"

namespace warren::io {

/// Call it in a fresh fork. It takes requests from `socket` until that closes. `alive` is a pipe that
/// the owner and all its guards have: it reaches its end once none of them can have a command running.
[[noreturn]] void become_guard(int socket, Pipe& alive, int kept_open, const Guard::Cleanup& cleanup);

}  // namespace warren::io
