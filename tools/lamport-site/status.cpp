// lamport-site status: who holds and who waits.
#include "common.h"
#include "subcommands.h"
#include "warren/io/loop/signals.h"

namespace lamport {

int status(const io::Arguments& arguments) {
    io::Flags flags({.usage = "lamport-site status [flags] [NAME]",
                     .purpose = "Prints a line for each lock that is held or wanted.",
                     .example = "lamport-site status backup | jq -r '.holders[].host'"});
    site::Settings settings;
    io::Style style = io::Style::json;
    std::vector<std::string> operands;
    flags.add_style(style);
    add_site_flags(flags, settings);
    flags.operands(operands);
    flags.parse(arguments);
    const auto name = operands.empty() ? std::nullopt : std::optional(lock_operand(operands));
    io::check_usage([&] { settings.complete(); });

    io::Loop loop;
    const io::Signals signals(loop,
                              [&](io::Signal signal) { loop.stop(io::status_of_signal(signal.number)); });
    // A monitor wants an answer now, not once the broker is back.
    const auto give_up = [](const std::string& why) {
        throw io::Failure(io::ExitCode::unreachable, "no answer from the broker: " + why);
    };
    settings.logging = warren::amqp::Connection::Logging::silent;
    site::LockManager manager(loop, settings, {.on_lost = give_up});
    std::vector<site::LockStatus> found;
    manager.status(name, [&](std::vector<site::LockStatus> all) {
        found = std::move(all);
        loop.stop();
    });
    const int outcome = run_then_leave(loop, manager);
    for (const site::LockStatus& lock : found) io::print(describe(lock, io::event("lock")), style);
    return outcome;
}

}  // namespace lamport
