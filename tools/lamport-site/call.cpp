#include "call.h"

#include <fmt/core.h>

#include "holder_socket.h"
#include "warren/io/base/environment.h"

namespace lamport {
namespace {

std::string read_committed(const site::Settings& settings, const Command& command) {
    std::optional<locks::Snapshot> snapshot = read_ledger(settings, command.name);
    if (!snapshot) throw site::lost_ledger(settings, command.name);
    locks::CommitLog commit_log;
    commit_log.rebase(snapshot->head, std::move(snapshot->data));
    site::Variables variables;
    variables.follow(commit_log);
    return read_variables(variables, command).text() + '\n';
}

/// If one of the commands fails, none has any effect.
std::string call_in_own_section(const site::Settings& settings, const std::string& name,
                                std::vector<Command> commands) {
    commands.insert(commands.begin(), {.op = Command::Op::lock, .name = name});
    commands.push_back({.op = Command::Op::unlock, .name = name});

    io::Loop loop;
    const io::Signals signals(loop,
                              [&](io::Signal signal) { loop.stop(io::status_of_signal(signal.number)); });
    std::optional<site::LockManager> manager;
    std::size_t next = 0;
    std::string result;
    bool stopped = false;
    io::Timer deadline(loop);
    std::optional<warren::amqp::Watchdog> watchdog;
    io::Deferred step(loop, [&] {
        if (stopped) return;
        if (next == commands.size()) return loop.stop();
        execute(*manager, commands[next++], [&](const io::Object& reply) {
            checked_reply(reply.text());
            if (next > 1) deadline.cancel();
            if (next < commands.size()) result = reply.text() + '\n';
            step.schedule();
        });
    });
    const auto on_lost = [&](const site::Lock&, site::Owner) {
        throw io::Failure(
            io::ExitCode::try_again,
            fmt::format("lost the lock {}: the broker may or may not have the change", io::quote(name)));
    };
    manager.emplace(loop, settings, site::LockManager::Handlers{[&] { step.schedule(); }, {on_lost}});
    // Nobody needs the lock after a `wait` of its own, so its time covers getting that, before and after.
    if (const Command& wait = commands.at(1); wait.timeout) {
        deadline.start(*wait.timeout, [&] {
            result = reply_to(wait.id, "timeout").add("name", name).add("cond", wait.subject).text() + '\n';
            if (next <= 1) {
                io::warn(manager->connection().is_open()
                             ? "the time ran out while it waited for the lock " + io::quote(name)
                             : warren::amqp::out_of_reach(manager->connection()));
            }
            loop.stop();
            watchdog.emplace(loop, manager->connection())
                .start({io::Clock::now(), warren::amqp::longest_late_goodbye},
                       [&](const std::string&) { loop.stop(); });
        });
    }
    const int status = run_then_leave(loop, *manager, [&] { stopped = true; });
    if (status != 0) throw io::Failure(static_cast<io::ExitCode>(status), "");
    return result;
}

}  // namespace

std::optional<locks::Snapshot> read_ledger(const site::Settings& settings, const std::string& name) {
    std::optional<locks::Snapshot> found;
    serve_once(settings, [&](io::Loop& loop, site::LockManager& manager) {
        manager.read(name, [&](std::optional<locks::Snapshot> snapshot) {
            found = std::move(snapshot);
            loop.stop();
        });
    });
    return found;
}

std::string call(site::Settings settings, const std::optional<std::string>& name,
                 std::vector<Command> commands) {
    const std::string lock = name.value_or(io::environment("WARREN_LOCK"));
    if (!name && lock.empty())
        io::throw_usage("no lock is held: call this inside lamport-site run, or give --name LOCK");
    io::check_usage([&] {
        site::check_lock_name(lock);
        settings.complete();
    });
    for (Command& command : commands) command.name = lock;
    if (std::optional<HolderClient> holder = HolderClient::find(settings, lock)) {
        std::string reply;
        for (const Command& command : commands) checked_reply(reply = holder->call(command));
        return reply;
    }
    if (name && only_reads(commands.front())) return read_committed(settings, commands.front());
    if (name) return call_in_own_section(settings, lock, std::move(commands));
    throw io::Failure(io::ExitCode::try_again,
                      fmt::format("the lock {} is not held: its run has ended", io::quote(lock)));
}

}  // namespace lamport
