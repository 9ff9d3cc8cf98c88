// election-probe elect: forces an election, and reports what it cost.
#include <fmt/core.h>

#include "inquiry.h"
#include "subcommands.h"
#include "warren/mesh/events.h"

namespace warren::probe {

int run_elect(const io::Arguments& arguments) {
    std::vector<std::string> operands;
    io::Duration timeout = std::chrono::seconds(10);
    mesh::Security security;
    io::Style style = io::Style::json;
    io::Flags flags(
        {.usage = "election-probe elect [flags] ADDR",
         .purpose = "Have a node start an election, and print its time and its number of messages.",
         .example = "election-probe elect 7001"});
    add_timeout_flag(flags, "give up after this long (10s)", timeout);
    mesh::add_flags(flags, security);
    flags.add_style(style);
    flags.operands(operands);
    flags.parse(arguments);
    if (operands.size() > 1) io::throw_usage("give one address");
    const io::Address address = parse_addresses(operands).front();

    io::Loop loop;
    io::Timer deadline(loop);
    const io::Instant until = io::Clock::now() + timeout;
    io::Instant asked;
    const auto on_open = [&] {
        asked = io::Clock::now();
        deadline.start_at(until, [&] {
            throw io::Failure(
                io::ExitCode::try_again,
                fmt::format("the election did not end within {}; a node may be frozen, or links may "
                            "keep changing",
                            io::format_duration(timeout)));
        });
    };
    const auto on_status = [&](const mesh::wire::Status& status) {
        if (!deadline.armed()) return;
        deadline.cancel();
        io::print(mesh::elected_event(*status.view, io::Clock::now() - asked), style);
        loop.stop(status.view->leader() != nullptr ? io::ExitCode::ok : io::ExitCode::said_no);
    };
    const auto on_failure = [&](const io::Failure& why) {
        throw io::Failure(why.code(), fmt::format("cannot ask {}: {}", address.text(), why.what()));
    };
    const auto socket = inquire(loop, address, mesh::dialling_tls(security), timeout, {.elect = true},
                                {on_open, on_status, on_failure});
    return loop.run();
}

}  // namespace warren::probe
