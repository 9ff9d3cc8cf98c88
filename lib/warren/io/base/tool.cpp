#include "warren/io/base/tool.h"

#include <fmt/core.h>
#include <pwd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cstddef>
#include <cstring>

#include "warren/io/base/file.h"
#include "warren/io/base/progress.h"
#include "warren/io/base/text.h"
#include "warren/io/loop/signals.h"

namespace warren::io {
namespace {

std::string_view current_tool = "warren";
std::string_view current_subtool;
std::string current_subcommands;

void make_failed_writes_errors() {
    inherited_signal_mask();
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGPIPE);
    sigaddset(&blocked, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &blocked, nullptr);
}

}  // namespace

void throw_errno(ExitCode code, std::string_view what) {
    const char* why = std::strerror(errno);
    throw Failure(code, fmt::format("{}: {}", what, why));
}

int dispatch(const Arguments& arguments, std::initializer_list<Subcommand> subcommands,
             const std::function<int(const Arguments&)>& otherwise) {
    for (const Subcommand& subcommand : subcommands) {
        if (!arguments.empty() && arguments.front() == subcommand.name) {
            enter_subcommand(subcommand.name);
            return subcommand.entry({arguments.begin() + 1, arguments.end()});
        }
    }
    return otherwise(arguments);
}

int run_tool(std::string_view name, int argc, char** argv, EntryPoint entry) {
    current_tool = name;
    make_failed_writes_errors();
    try {
        return entry({argv + 1, argv + argc});
    } catch (const Failure& failure) {
        if (*failure.what() != '\0') warn(failure.what());
        return status_of(failure.code());
    } catch (const std::exception& error) {
        warn(error.what());
        return status_of(ExitCode::system);
    }
}

std::string_view tool_name() {
    return current_tool;
}

void enter_subtool(std::string_view name) {
    current_subtool = name;
}

void enter_subcommand(std::string_view name) {
    current_subcommands += fmt::format(" {}", name);
}

std::string help_command() {
    return fmt::format("{}{} --help", current_tool, current_subcommands);
}

std::string page_name() {
    return fmt::format("{}{}{}", current_tool, current_subtool.empty() ? "" : "-", current_subtool);
}

std::string_view version() {
    return WARREN_VERSION;
}

void warn(std::string_view message) {
    Progress::erase();
    const std::string line = fmt::format("{}: {}\n", current_tool, visible(message));
    [[maybe_unused]] const auto nowhere_to_report = ::write(STDERR_FILENO, line.data(), line.size());
}

void notify_ready() {
    const std::string path = environment("NOTIFY_SOCKET");
    sockaddr_un address{.sun_family = AF_UNIX};
    if (path.empty() || path.size() >= sizeof address.sun_path) return;
    path.copy(address.sun_path, path.size());
    if (path.front() == '@') address.sun_path[0] = '\0';
    const Fd socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    const std::string_view state = "READY=1";
    sendto(socket.get(), state.data(), state.size(), MSG_NOSIGNAL,
           reinterpret_cast<const sockaddr*>(&address),
           static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size()));
}

std::string host_name() {
    std::array<char, 256> name{};
    gethostname(name.data(), name.size() - 1);
    return repair_utf8(name.data());
}

std::string environment(const char* name) {
    const char* value = std::getenv(name);
    return value != nullptr ? value : "";
}

std::string home_folder() {
    if (std::string home = environment("HOME"); !home.empty()) return home;
    const passwd* user = getpwuid(geteuid());
    return user != nullptr ? user->pw_dir : "";
}

std::string temporary_folder() {
    const std::string named = environment("TMPDIR");
    return named.empty() ? "/tmp" : named;
}

}  // namespace warren::io
