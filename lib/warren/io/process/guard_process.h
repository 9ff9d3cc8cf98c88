// The guard process itself. As a subreaper it becomes the parent of every orphan below it, so
// "I have no child" proves that the whole tree is gone.
#pragma once

#include "warren/io/process/guard.h"

namespace warren::io {

/// Call it in a fresh fork. It takes requests from `socket` until that closes.
[[noreturn]] void become_guard(int socket, const Guard::Cleanup& cleanup);

}  // namespace warren::io
