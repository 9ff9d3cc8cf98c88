// lamport-site status and history: who holds and who waits, and how the last runs went.
#include <fmt/core.h>

#include <array>

#include "common.h"
#include "subcommands.h"

namespace lamport {
namespace {

struct QueryOptions {
    site::Settings settings;
    io::Style style = io::Style::json;
    std::vector<std::string> operands;
};

QueryOptions parse_query(io::Flags flags, const io::Arguments& arguments) {
    QueryOptions options;
    flags.add_style(options.style);
    add_site_flags(flags, options.settings);
    flags.operands(options.operands);
    flags.parse(arguments);
    io::check_usage([&] { options.settings.complete(); });
    return options;
}

std::vector<site::LockStatus> query(site::Settings settings, const std::optional<std::string>& name) {
    // A monitor wants an answer now, not once the broker is back.
    const auto give_up = [](const std::string& why) {
        throw io::Failure(io::ExitCode::unreachable, "no answer from the broker: " + why);
    };
    settings.logging = warren::amqp::Connection::Logging::silent;
    std::vector<site::LockStatus> found;
    const auto ask = [&](io::Loop& loop, site::LockManager& manager) {
        const auto on_trouble = [&](const std::string& why) {
            throw io::Failure(warren::amqp::code_of_trouble(manager.connection()),
                              "cannot read the locks: " + why);
        };
        manager.status(name, on_trouble, [&](std::vector<site::LockStatus> all) {
            found = std::move(all);
            loop.stop();
        });
    };
    serve_once(settings, ask, {.on_lost = give_up});
    return found;
}

io::Object run_event(const std::string& name, const site::RunStatus& run) {
    using How = locks::Ending::How;
    using State = site::RunStatus::State;
    static constexpr std::array losses{"", "", "lease", "broken", "killed", "cut-short", "silent"};
    const locks::Grant& grant = run.grant;
    const locks::Millis duration = (grant.ending ? grant.ending->wall : site::now().wall) - grant.since;
    io::Object event = describe(run.who, io::event("run").add("name", name));
    event.add("start", io::format_time(io::WallTime(grant.since)))
        .add("duration", io::Json::trusted(fmt::format(
                             "{:.3f}", std::chrono::duration<double>(std::max(duration, {})).count())))
        .add("token", grant.token);
    if (!grant.once_key.empty()) event.add("once", grant.once_key);
    if (grant.mode.kind == locks::Mode::Kind::shared) event.add("shared", true);
    if (grant.slot != locks::no_slot) event.add("slot", grant.slot);
    if (!grant.ending) return event.add(run.state == State::silent ? "silent" : "running", true);
    const How how = grant.ending->how;
    if (how == How::exited || how == How::interrupted) {
        event.add("exit", grant.ending->exit);
    } else {
        event.add("lost", losses.at(static_cast<std::size_t>(how)));
    }
    if (how == How::interrupted) event.add("interrupted", true);
    if (grant.ending->leftovers_ended) event.add("leftovers_ended", true);
    return run.state == State::kept ? event.add("kept", true) : event;
}

}  // namespace

int status(const io::Arguments& arguments) {
    const QueryOptions options =
        parse_query(io::Flags({.usage = "lamport-site status [flags] [NAME]",
                               .purpose = "Prints a line for each lock that is held or wanted.",
                               .example = "lamport-site status backup | jq -r '.holders[].host'"}),
                    arguments);
    const auto name = options.operands.empty() ? std::nullopt : std::optional(lock_operand(options.operands));
    io::ExitCode code = io::ExitCode::ok;
    for (const site::LockStatus& lock : query(options.settings, name)) {
        if (lock.is_in_use()) io::print(describe(lock, io::event("lock")), options.style);
        if (!lock.lost) continue;
        io::warn(site::lost_ledger(options.settings, lock.name).what());
        code = io::ExitCode::bad_input;
    }
    return io::status_of(code);
}

int history(const io::Arguments& arguments) {
    const QueryOptions options = parse_query(
        io::Flags({.usage = "lamport-site history [flags] NAME",
                   .purpose = "Prints a line for each of the last 100 runs under a lock, oldest first.",
                   .example = "lamport-site history --text backup | tail -n 1"}),
        arguments);
    const std::string name = lock_operand(options.operands);
    const site::LockStatus lock = query(options.settings, name).at(0);
    if (lock.lost) throw site::lost_ledger(options.settings, name);
    for (const site::RunStatus& run : lock.runs) io::print(run_event(name, run), options.style);
    if (lock.runs_have_gap)
        io::warn(
            "earlier runs are not known: an older lamport-site has used this lock, or its ledger was lost");
    return 0;
}

}  // namespace lamport
