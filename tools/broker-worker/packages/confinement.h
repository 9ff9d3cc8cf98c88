// How a package's programs are started: their folders, and bubblewrap.
#pragma once

#include "packages/options.h"
#include "runners/runner.h"
#include "warren/io/process/guard.h"

namespace warren::worker {

struct TaskFolders {
    /// The package's root, where the program starts.
    std::string root;
    /// Its TMPDIR.
    std::string tmp;
};

/// `program` is a path inside the package.
io::Launch launch_in(const TaskFolders& folders, const std::string& program,
                     std::vector<std::string> variables, const PackageOptions& options);

/// Runs a program in the sandbox, and throws if that fails.
void check_sandbox(const TaskFolders& folders, const PackageOptions& options, const Limits& limits);

}  // namespace warren::worker
