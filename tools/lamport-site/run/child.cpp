#include "run/child.h"

#include <fmt/core.h>

#include <cstring>

#include "warren/io/base/bytes.h"

namespace lamport {
namespace {

bool is_ignored(int number) {
    struct sigaction disposition {};
    sigaction(number, nullptr, &disposition);
    return disposition.sa_handler == SIG_IGN;
}

/// The signal that told the command to stop. One from a terminal may have ended it before we could read it.
std::optional<int> interruption() {
    for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT}) {
        if (io::has_received(number) && !is_ignored(number)) return number;
    }
    return std::nullopt;
}

}  // namespace

std::string command_digest(const RunOptions& options) {
    return fmt::format("{:08x}", io::short_sha256(io::shell_line(options.command)) >> 32U);
}

void report_skip(const RunOptions& options, const std::string& done_by) {
    if (done_by.empty() || done_by == command_digest(options)) return;
    io::warn(
        fmt::format("skipped, since another command has succeeded with the key {} of {}; if this is "
                    "another job, give it a key of its own",
                    io::quote(options.purpose.once_key), io::quote(options.name)));
}

std::vector<int> passed_signals() {
    std::vector<int> numbers = io::Signals::leaving();
    numbers.insert(numbers.end(), {SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM});
    return numbers;
}

void pass_on(io::Signal signal, io::Guard& guard, io::Loop& loop) {
    if (guard.running()) {
        if (interruption()) guard.hurry();
        if (!signal.from_terminal || signal.number == SIGHUP || signal.number == SIGALRM)
            guard.signal(signal.number);
    } else if (!is_ignored(signal.number) || signal.number == SIGINT || signal.number == SIGTERM) {
        loop.stop(io::status_of_signal(signal.number));
    }
}

io::Launch launch_for(const RunOptions& options, locks::Token token, locks::Slot slot) {
    io::Launch launch{.command = options.command,
                      .environment = {"WARREN_LOCK=" + options.name, fmt::format("WARREN_TOKEN={}", token),
                                      "WARREN_GROUP=" + options.settings.group},
                      .leftovers = options.leftovers,
                      .kill_after = *options.settings.kill_after};
    if (const auto number = options.slot_number(slot))
        launch.environment.push_back(fmt::format("WARREN_SLOT={}", *number));
    return launch;
}

warren::algo::Outcome judge_and_report(const io::Exit& exit, const RunOptions& options) {
    warren::algo::Outcome outcome = exit.judge(options.command.front());
    if (const auto* fault = std::get_if<warren::algo::HostFault>(&outcome)) io::warn(fault->reason);
    if (const auto message = exit.ended_leftovers(options.command.front())) {
        const bool could_detach =
            exit.cause == io::Exit::Cause::by_itself && exit.signal == 0 && !interruption();
        io::warn(*message +
                 (could_detach
                      ? fmt::format("; wait for it in the script, or let it run on with -o on the run of {}",
                                    io::quote(options.name))
                      : ""));
    }
    if (exit.survivors)
        io::warn("some of the command's processes could not be ended, and run on without the lock");
    return outcome;
}

locks::Ending ending_of(const io::Exit& exit) {
    return {interruption() ? locks::Ending::How::interrupted : locks::Ending::How::exited, exit.status(),
            site::now().wall, exit.leftovers.front() != '\0'};
}

int status_for(const locks::Ending& ending, const RunOptions& options) {
    if (ending.succeeded() || ending.exit != 0 || !(options.once() || options.keeps())) return ending.exit;
    const int number = interruption().value_or(SIGTERM);
    io::warn(fmt::format("the command exited with 0 after signal {} ({}), so it does not count as done",
                         number, strsignal(number)));
    return io::status_of_signal(number);
}

}  // namespace lamport
