#include "packages/confinement.h"

#include <fmt/core.h>
#include <unistd.h>

#include "runners/child.h"
#include "tree/folder.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/text.h"

namespace warren::worker {
namespace {

constexpr io::Duration longest_sandbox_check = std::chrono::seconds(30);

// It sees only the system's own folders: others hold secrets, and sockets that a mount cannot close.
std::vector<std::string> in_sandbox(const TaskFolders& folders, const std::string& program,
                                    const std::vector<std::string>& variables,
                                    const PackageOptions& options) {
    // bwrap's --clearenv would leave our environment readable in the sandbox's first process.
    std::vector<std::string> command{"env", "-i", "HOME=/tmp", "TMPDIR=/tmp", "WARREN_STATUS_FD=3"};
    const auto add = [&](std::initializer_list<std::string> words) { command.insert(command.end(), words); };
    for (const char* name : {"PATH", "LANG", "LC_ALL", "TZ"}) {
        if (const std::string value = io::environment(name); !value.empty()) add({name + ('=' + value)});
    }
    command.insert(command.end(), variables.begin(), variables.end());
    add({"bwrap", "--unshare-all", "--die-with-parent", "--cap-drop", "ALL"});
    for (const char* path : {"/usr", "/etc", "/opt", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32"})
        add({"--ro-bind-try", path, path});
    if (access("/etc/warren", F_OK) == 0) add({"--tmpfs", "/etc/warren", "--remount-ro", "/etc/warren"});
    add({"--proc", "/proc", "--dev", "/dev", "--bind", folders.root, "/package", "--bind", folders.tmp,
         "/tmp"});
    for (const std::string& path : options.sandbox_binds) add({"--ro-bind", path, path});
    for (const char* path : {"/proc", "/dev", "/"}) add({"--remount-ro", path});
    add({"--chdir", "/package", "--", program});
    return command;
}

}  // namespace

io::Launch launch_in(const TaskFolders& folders, const std::string& program,
                     std::vector<std::string> variables, const PackageOptions& options) {
    if (options.sandbox) return {.command = in_sandbox(folders, "./" + program, variables, options)};
    variables.insert(variables.end(), {"PWD=" + folders.root, "TMPDIR=" + folders.tmp});
    return {.command = {"./" + program}, .environment = std::move(variables), .directory = folders.root};
}

void check_sandbox(const TaskFolders& folders, const PackageOptions& options, const Limits& limits) {
    tree::make_folders(folders.root, S_IRWXU);
    tree::make_folders(folders.tmp, S_IRWXU);
    io::Loop loop;
    std::string said;
    Child child(loop, limits,
                {.on_bytes = [&](Child::Output, std::string_view bytes) { said += bytes; },
                 .on_exit = [&](const io::Exit& exit) { loop.stop(exit.status()); }});
    io::Timer limit(loop);
    limit.start(longest_sandbox_check, [&] { child.end(); });
    child.start(
        {.command = in_sandbox(folders, "/bin/true", {}, options), .limits = resource_limits(limits)});
    const int status = loop.run();
    if (status == 0) return;
    throw io::Failure(
        io::ExitCode::system,
        fmt::format("--sandbox does not work here: {}; it needs bubblewrap, and the right to make "
                    "user namespaces",
                    said.empty() ? fmt::format("exit status {}", status) : io::trim(said)));
}

}  // namespace warren::worker
