#include "archive/client_command.h"

#include <fmt/core.h>

#include "warren/io/loop/background_job.h"
#include "warren/io/loop/signals.h"

namespace warren::archive {
namespace {

// The work may be stuck in a read or a write that no stop reaches.
constexpr io::Duration longest_leave = std::chrono::seconds(2);

}  // namespace

ClientCommand::ClientCommand(io::Flags::Help help) : flags_(std::move(help)) {
    const auto set_deadlines = [this](const std::string& text) {
        const io::Duration limit = io::parse_duration(text);
        if (limit == io::Duration::zero()) throw io::BadValue("it must be more than 0");
        deadlines_ = {limit, limit};
    };
    flags_.add("--wait D", "give up after this long (1h for add, get and list, else 30s)", set_deadlines);
    flags_.add("--timeout D", "", set_deadlines);
    flags_.add("--connect-timeout D", "", connect_timeout_);
    flags_.add_protection(protection_);
    flags_.add_style(style_);
}

std::vector<std::string> ClientCommand::parse(const io::Arguments& arguments, std::size_t least,
                                              std::size_t most) {
    std::vector<std::string> operands;
    flags_.operands(operands);
    flags_.parse(arguments);
    if (operands.size() < least + 1 || operands.size() > most + 1) {
        const std::string help = flags_.help();
        throw io::Failure(io::ExitCode::usage,
                          fmt::format("too {} arguments. {}", operands.size() > most ? "many" : "few",
                                      help.substr(0, help.find('\n'))));
    }
    io::check_usage([&] { address_ = parse_archive_address(operands.front()); });
    return {operands.begin() + 1, operands.end()};
}

int ClientCommand::run(const std::string& what, const Work& work) const {
    io::Loop loop;
    io::BackgroundJob background_job(loop);
    io::Timer give_up(loop);
    int status = 0;
    const io::Signals signals(loop, [&](io::Signal signal) {
        if (status != 0) std::_Exit(status);
        status = io::status_of_signal(signal.number);
        background_job.stop();
        give_up.start(longest_leave, [&] { std::_Exit(status); });
    });
    const Client client(address_, protection_, deadlines_);
    background_job.start(
        [&](const std::stop_token& stop) {
            client.connect(std::min(connect_timeout_, deadlines_.question), stop);
            work(client, stop);
        },
        [&](const std::exception_ptr& failure) {
            if (failure && status == 0) std::rethrow_exception(failure);
            loop.stop(failure ? status : 0);
        });
    try {
        return loop.run();
    } catch (const io::Failure& failure) {
        if (failure.code() == io::ExitCode::closed_pipe) throw;
        throw io::Failure(failure.code(), fmt::format("cannot {}: {}", what, failure.what()));
    }
}

}  // namespace warren::archive
