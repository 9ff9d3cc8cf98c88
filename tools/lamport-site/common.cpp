#include "common.h"

#include <fmt/core.h>

namespace lamport {
namespace {

std::vector<io::Json> describe_all(const std::vector<site::Party>& parties) {
    std::vector<io::Json> all;
    for (const site::Party& party : parties) {
        io::Object object = describe(party.who);
        object.add("since", io::format_time(io::WallTime(party.since)));
        if (party.mode.kind == locks::Mode::Kind::shared) object.add("shared", true);
        if (party.mode.kind == locks::Mode::Kind::slot) object.add("slots", party.mode.slots);
        if (party.slot != locks::no_slot) object.add("slot", party.slot);
        if (party.kept) object.add("kept", true);
        if (!party.condition.empty()) object.add("cond", party.condition);
        if (party.silent) object.add("silent", true);
        all.emplace_back(object);
    }
    return all;
}

}  // namespace

void add_site_flags(io::Flags& flags, site::Settings& settings) {
    flags.add("--group NAME", "", [&settings](const std::string& group) {
        // An unset variable must not lead to another group's locks.
        if (group.empty()) throw io::BadValue("it is empty");
        settings.group = group;
    });
    flags.add("--site NAME", "", settings.who.name);
    flags.add("--lease D", "", settings.lease);
    settings.broker.add_flags(flags);
}

std::string lock_operand(const std::vector<std::string>& operands) {
    if (operands.empty()) io::throw_usage("the lock's name is missing");
    if (operands.size() > 1) io::throw_usage(fmt::format("unexpected argument {}", io::quote(operands[1])));
    io::check_usage([&] { site::check_lock_name(operands.front()); });
    return operands.front();
}

int run_then_leave(io::Loop& loop, site::LockManager& manager, const io::Callback& on_stopped,
                   const io::Callback& on_left, std::optional<io::Duration> leave_timeout) {
    return loop.run_then([&] {
        if (on_stopped) on_stopped();
        manager.leave(
            [&](site::LockManager::Departure departure) {
                if (departure == site::LockManager::Departure::complete && on_left) on_left();
                loop.stop();
            },
            leave_timeout);
    });
}

void serve_once(const site::Settings& settings,
                const std::function<void(io::Loop&, site::LockManager&)>& start,
                site::LockManager::Handlers handlers) {
    io::Loop loop;
    const io::Signals signals(loop,
                              [&](io::Signal signal) { loop.stop(io::status_of_signal(signal.number)); });
    std::optional<site::LockManager> manager;
    handlers.on_ready = [&] { start(loop, *manager); };
    manager.emplace(loop, settings, std::move(handlers));
    if (const int status = run_then_leave(loop, *manager); status != 0)
        throw io::Failure(static_cast<io::ExitCode>(status), "");
}

std::string_view describe(locks::effect::Lost::Why why) {
    using Why = locks::effect::Lost::Why;
    if (why == Why::unlisted) return "the broker has lost its ledger";
    return why == Why::broken ? "it was taken away with lamport-site break"
                              : "its lease could not be renewed in time";
}

std::string release_command(const site::Settings& settings, const std::string& name) {
    return site::command_for(settings, {"release", "--site", settings.who.name}, name);
}

io::Object describe(const locks::Identity& who, io::Object object) {
    return object.add("site", who.name).add("host", who.host).add("pid", who.pid);
}

io::Object describe(const site::LockStatus& status, io::Object object) {
    object.add("name", status.name).add("holders", describe_all(status.holders));
    object.add("waiters", describe_all(status.waiters));
    if (!status.sleepers.empty()) object.add("sleepers", describe_all(status.sleepers));
    if (status.lost) object.add("lost", true);
    return object;
}

}  // namespace lamport
