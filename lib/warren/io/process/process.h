// Starting a command, and finding a process's descendants: the guard's two tools.
#pragma once

#include <sys/types.h>

#include <vector>

#include "warren/io/process/guard.h"

namespace warren::io {

/// What the command takes over from the guard's owner, where the guard itself differs.
struct Inheritance {
    pid_t process_group;
    bool ignores_sigchld;
};

struct Spawned {
    pid_t pid = 0;
    /// The errno, if the command could not be started. The child has then been waited for.
    int error = 0;
};

Spawned spawn(const Launch& launch, const Inheritance& inheritance);

/// Lets us open as many descriptors as the system allows. Call it before making a Guard; commands
/// still get the limit that we were started with.
void raise_descriptor_limit();

/// How many more descriptors we may open.
std::size_t free_descriptors();
/// How many of the highest descriptors a server keeps from its clients: for its files, peers and operator.
std::size_t reserved_descriptors();
/// A new descriptor is the lowest that is free, so one of those shows that all others are in use.
bool is_reserved(int descriptor);

enum class SignalSet { pending, caught };
/// Whether that set of a process, which may be a zombie, has SIGTERM.
bool has_term(pid_t pid, SignalSet set);

/// The live processes below `root`, parents first, leaving out the trees of `spared`.
std::vector<pid_t> descendants_of(pid_t root, const std::vector<pid_t>& spared = {});

/// For a message: "sort (pid 12), tee (pid 13)", and past a few only their number.
std::string name_processes(const std::vector<pid_t>& pids);

}  // namespace warren::io
