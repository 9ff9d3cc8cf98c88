// lamport-site acquire, release and break: a lock held by no process, and taking one from its holder.
#include <fmt/core.h>

#include "holder_socket.h"
#include "lock_request.h"
#include "subcommands.h"

namespace lamport {
namespace {

using locks::Revocation;

/// By then a holder that answers has ended its command, with the default --kill-after.
constexpr io::Duration usual_revocation_time = std::chrono::seconds(7);

std::vector<Revocation::Target> revoke(const site::Settings& settings, const std::string& name,
                                       const Revocation& revocation) {
    std::vector<Revocation::Target> targets;
    serve_once(settings, [&](io::Loop& loop, site::LockManager& manager) {
        const auto slow = std::make_shared<io::Timer>(loop);
        slow->start(usual_revocation_time, [] {
            io::warn("the holder has not stopped yet; waiting until it has, or its lease has run out");
        });
        manager.lock(name).revoke(revocation, [&, slow](const std::vector<Revocation::Target>& all) {
            targets = all;
            loop.stop();
        });
    });
    return targets;
}

/// Prints an event for each target that was freed, and returns the exit status.
int report(const std::vector<Revocation::Target>& targets, const std::string& name, std::string_view event,
           io::Style style) {
    io::ExitCode code = io::ExitCode::ok;
    for (const Revocation::Target& target : targets) {
        const locks::Identity& who = target.who;
        if (target.fate == Revocation::Fate::freed) {
            io::Object line = describe(who, io::event(event).add("name", name));
            if (target.request && target.request->slot != locks::no_slot)
                line.add("slot", target.request->slot);
            io::print(line, style);
            continue;
        }
        code = io::ExitCode::said_no;
        io::warn(fmt::format("{} is still held by pid {} on {}: {}", io::quote(name), who.pid, who.host,
                             target.fate == Revocation::Fate::too_old
                                 ? "that is an older lamport-site, which cannot be told to stop; end it there"
                                 : "its command is running; wait for it, or use lamport-site break"));
    }
    return io::status_of(code);
}

}  // namespace

int acquire(const io::Arguments& arguments) {
    io::Flags flags({"lamport-site acquire [flags] NAME",
                     "Takes the lock or a slot for this machine, and keeps it until a release.",
                     "lamport-site acquire --slots 2 reboot && reboot"});
    LockOptions options{.purpose = {locks::Purpose::Keep::always}};
    io::Style style = io::Style::json;
    std::vector<std::string> operands;
    options.add_flags(flags);
    flags.add_style(style);
    add_site_flags(flags, options.settings);
    flags.operands(operands);
    flags.parse(arguments);
    options.complete(operands);
    if (HolderClient::find(options.settings, options.name))
        io::throw_usage("acquire would wait for the run around it; give that --keep-on-failure instead");

    io::Object event = describe(options.settings.who, io::event("acquired").add("name", options.name));
    bool has_it = false;
    const auto on_answer = [&](site::Lock& lock, site::Result result) {
        has_it = true;
        if (result == site::Result::done) {
            event.add("token", lock.token()).add_if("slot", options.slot_number(lock.slot()));
            return;
        }
        const locks::Request kept = *lock.parked_slot();
        if (options.mode != kept.mode) {
            throw io::BadValue(
                fmt::format("this site keeps {} already, but with --slots {}; give that, or release it",
                            io::quote(options.name), std::max(kept.mode.slots, 1U)));
        }
        event.add_if("slot", options.slot_number(kept.slot))
            .add("already", true)
            .add("since", io::format_time(io::WallTime(kept.since)));
    };
    io::Loop loop;
    const io::Signals signals(loop,
                              [&](io::Signal signal) { loop.stop(io::status_of_signal(signal.number)); });
    std::optional<site::LockManager> manager;
    std::optional<LockRequest> request;
    const auto ask = [&] {
        request->start([&](site::Result result) {
            on_answer(manager->lock(options.name), result);
            loop.stop();
        });
    };
    manager.emplace(loop, options.settings, site::LockManager::Handlers{ask});
    request.emplace(loop, *manager, options);
    const int status = run_then_leave(loop, *manager, {}, {}, options.settings.lease);
    if (has_it) io::print(event, style);
    return has_it ? 0 : status;
}

int release(const io::Arguments& arguments) {
    io::Flags flags({"lamport-site release [flags] NAME",
                     "Gives back what this machine keeps of the lock. If nothing, the status is 1.",
                     "curl -fs localhost/health && lamport-site release reboot"});
    site::Settings settings;
    io::Style style = io::Style::json;
    std::vector<std::string> operands;
    // A kept slot knows its own number, but a script may give both commands the same flags.
    std::uint32_t slots = 0;
    flags.add_number("--slots N", "", slots, 1, locks::max_slots);
    flags.add_style(style);
    add_site_flags(flags, settings);
    flags.operands(operands);
    flags.parse(arguments);
    const std::string name = lock_operand(operands);
    name_site_after_host(settings);
    io::check_usage([&] { settings.complete(); });

    const auto targets = revoke(settings, name, {Revocation::Scope::kept, settings.who.name});
    if (targets.empty()) {
        throw io::Failure(io::ExitCode::said_no,
                          fmt::format("the site {} keeps nothing of {}; see lamport-site status",
                                      io::quote(settings.who.name), io::quote(name)));
    }
    return report(targets, name, "released", style);
}

int break_lock(const io::Arguments& arguments) {
    io::Flags flags({"lamport-site break [flags] NAME [SITE]",
                     "Takes the lock from all its holders, or from SITE. Their commands end first.",
                     "lamport-site break backup"});
    site::Settings settings;
    io::Style style = io::Style::json;
    std::vector<std::string> operands;
    flags.add_style(style);
    add_site_flags(flags, settings);
    flags.operands(operands);
    flags.parse(arguments);
    // For release it names the holder, and nobody who means one holder must end them all.
    std::optional<std::string> holder =
        settings.who.name.empty() ? std::nullopt : std::optional(std::exchange(settings.who.name, {}));
    if (operands.size() == 2) {
        holder = operands.back();
        operands.pop_back();
    }
    const std::string name = lock_operand(operands);
    io::check_usage([&] { settings.complete(); });

    const auto targets = revoke(settings, name, {Revocation::Scope::holders, holder});
    if (targets.empty()) {
        throw io::Failure(io::ExitCode::said_no,
                          fmt::format("{} is not held{}; see lamport-site status", io::quote(name),
                                      holder ? " by the site " + io::quote(*holder) : ""));
    }
    return report(targets, name, "broken", style);
}

}  // namespace lamport
