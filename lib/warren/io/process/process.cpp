#include "warren/io/process/process.h"

#include <dirent.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstring>
#include <map>

#include "warren/io/loop/signals.h"

namespace warren::io {
namespace {

// Above every number that a command is given, so that placing one never overwrites another.
constexpr int first_spare_descriptor = 10;

std::optional<rlimit> inherited_descriptor_limit;

std::vector<char*> pointers_to(const std::vector<std::string>& strings) {
    std::vector<char*> pointers;
    pointers.reserve(strings.size() + 1);
    for (const std::string& text : strings) pointers.push_back(const_cast<char*>(text.c_str()));
    pointers.push_back(nullptr);
    return pointers;
}

std::vector<char*> environment_with(const std::vector<std::string>& additions) {
    std::vector<char*> variables = pointers_to(additions);
    variables.pop_back();
    for (char** ours = environ; *ours != nullptr; ++ours) {
        const std::string_view name(*ours, std::strcspn(*ours, "=") + 1);
        const bool replaced = std::any_of(additions.begin(), additions.end(),
                                          [&](const std::string& added) { return added.starts_with(name); });
        // systemd's socket is for us alone.
        if (!replaced && name != "NOTIFY_SOCKET=") variables.push_back(*ours);
    }
    variables.push_back(nullptr);
    return variables;
}

struct Child {
    const Launch& launch;
    const Inheritance& inheritance;
    std::vector<char*> arguments;
    std::vector<char*> variables;
    std::vector<int> spares;
    int error = 0;
};

// Runs in the parent's memory, so it makes system calls and nothing else.
bool prepare(Child& child) {
    const Launch& launch = child.launch;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (launch.placement == Launch::Placement::own_session) {
        setsid();
    } else {
        setpgid(0, child.inheritance.process_group);
    }
    for (std::size_t index = 0; index < child.spares.size(); ++index) {
        child.spares[index] = fcntl(launch.descriptors[index].ours, F_DUPFD_CLOEXEC, first_spare_descriptor);
    }
    for (std::size_t index = 0; index < child.spares.size(); ++index) {
        if (dup2(child.spares[index], launch.descriptors[index].theirs) < 0) return false;
    }
    if (inherited_descriptor_limit) setrlimit(RLIMIT_NOFILE, &*inherited_descriptor_limit);
    for (const Launch::Limit& limit : launch.limits) {
        rlimit now{};
        getrlimit(limit.resource, &now);
        const rlimit lowered{std::min<rlim_t>(limit.soft, now.rlim_max),
                             std::min<rlim_t>(limit.hard, now.rlim_max)};
        if (setrlimit(limit.resource, &lowered) < 0) return false;
    }
    if (child.inheritance.ignores_sigchld) signal(SIGCHLD, SIG_IGN);
    sigprocmask(SIG_SETMASK, &inherited_signal_mask(), nullptr);
    return launch.directory.empty() || chdir(launch.directory.c_str()) == 0;
}

int become_command(void* opaque) {
    Child& child = *static_cast<Child*>(opaque);
    if (prepare(child)) execvpe(child.arguments.front(), child.arguments.data(), child.variables.data());
    child.error = errno;
    return 127;
}

// The parent of a live process, or 0. The name in /proc/PID/stat may itself hold parentheses.
pid_t live_parent_of(pid_t pid) {
    const Fd file(open(fmt::format("/proc/{}/stat", pid).c_str(), O_RDONLY | O_CLOEXEC));
    std::array<char, 512> line{};
    if (read(file.get(), line.data(), line.size() - 1) <= 0) return 0;
    const char* after_name = std::strrchr(line.data(), ')');
    char state = 0;
    pid_t parent = 0;
    int threads = 0;
    if (after_name == nullptr ||
        std::sscanf(after_name, ") %c %d %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %d",
                    &state, &parent, &threads) != 3) {
        return 0;
    }
    // A process whose first thread has ended shows as a zombie while its other threads run.
    return state == 'Z' && threads <= 1 ? 0 : parent;
}

}  // namespace

Spawned spawn(const Launch& launch, const Inheritance& inheritance) {
    Child child{launch, inheritance, pointers_to(launch.command), environment_with(launch.environment),
                std::vector<int>(launch.descriptors.size())};
    // As vfork, which costs far less than fork. execvpe copies the arguments onto this stack for a script.
    const std::size_t stack_size = 65536 + launch.command.size() * 16;
    const std::unique_ptr<char[]> stack(new char[stack_size]);
    const pid_t pid =
        clone(become_command, stack.get() + stack_size, CLONE_VM | CLONE_VFORK | SIGCHLD, &child);
    if (pid < 0) return {.error = errno};
    if (child.error != 0) waitpid(pid, nullptr, 0);
    return {pid, child.error};
}

void raise_descriptor_limit() {
    rlimit limit{};
    if (inherited_descriptor_limit || getrlimit(RLIMIT_NOFILE, &limit) < 0) return;
    inherited_descriptor_limit = limit;
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
}

std::size_t reserved_descriptors() {
    const auto limit = static_cast<std::size_t>(getdtablesize());
    return std::min(limit / 2, std::clamp<std::size_t>(limit / 16, 24, 256));
}

bool is_reserved(int descriptor) {
    return descriptor + static_cast<int>(reserved_descriptors()) >= getdtablesize();
}

std::size_t free_descriptors() {
    rlimit limit{};
    getrlimit(RLIMIT_NOFILE, &limit);
    std::size_t used = 0;
    const std::unique_ptr<DIR, int (*)(DIR*)> folder(opendir("/proc/self/fd"), closedir);
    while (folder && readdir(folder.get()) != nullptr) ++used;
    return limit.rlim_cur - std::min<rlim_t>(used, limit.rlim_cur);
}

bool has_term(pid_t pid, SignalSet set) {
    const Fd file(open(fmt::format("/proc/{}/status", pid).c_str(), O_RDONLY | O_CLOEXEC));
    std::array<char, 8192> text{};
    if (read(file.get(), text.data(), text.size() - 1) <= 0) return false;
    const std::string_view label = set == SignalSet::pending ? "\nShdPnd:" : "\nSigCgt:";
    const char* line = std::strstr(text.data(), label.data());
    return line != nullptr && (std::strtoull(line + label.size(), nullptr, 16) >> (SIGTERM - 1U) & 1U) != 0;
}

std::vector<pid_t> descendants_of(pid_t root, const std::vector<pid_t>& spared) {
    std::multimap<pid_t, pid_t> children;
    const std::unique_ptr<DIR, int (*)(DIR*)> processes(opendir("/proc"), closedir);
    while (const dirent* entry = processes ? readdir(processes.get()) : nullptr) {
        const pid_t pid = std::atoi(entry->d_name);
        if (pid > 0 && std::find(spared.begin(), spared.end(), pid) == spared.end()) {
            children.emplace(live_parent_of(pid), pid);
        }
    }
    std::vector<pid_t> tree{root};
    for (std::size_t index = 0; index < tree.size(); ++index) {
        const auto [first, last] = children.equal_range(tree[index]);
        for (auto child = first; child != last; ++child) tree.push_back(child->second);
        children.erase(first, last);
    }
    tree.erase(tree.begin());
    return tree;
}

std::string name_processes(const std::vector<pid_t>& pids) {
    constexpr std::size_t most_named = 4;
    std::string names;
    for (std::size_t index = 0; index < std::min(pids.size(), most_named); ++index) {
        const Fd file(open(fmt::format("/proc/{}/comm", pids[index]).c_str(), O_RDONLY | O_CLOEXEC));
        std::array<char, 32> name{};
        const ssize_t count = read(file.get(), name.data(), name.size());
        names +=
            fmt::format("{}{} (pid {})", index > 0 ? ", " : "",
                        count > 0 ? std::string_view(name.data(), static_cast<std::size_t>(count) - 1) : "?",
                        pids[index]);
    }
    return pids.size() > most_named ? fmt::format("{} and {} more", names, pids.size() - most_named) : names;
}

}  // namespace warren::io
