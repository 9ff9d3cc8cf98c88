#include "run/nested.h"

#include "holder_socket.h"
#include "run/child.h"

namespace lamport {

std::optional<int> run_nested(const RunOptions& options) {
    std::optional<HolderClient> holder = HolderClient::find(options.settings, options.name);
    if (!holder) return std::nullopt;
    if (options.keeps()) io::throw_usage("--keep-on-failure belongs on the outermost run of a lock");
    std::string reply;
    try {
        reply = holder->enter({.op = Command::Op::enter,
                               .name = options.name,
                               .mode = options.mode,
                               .timeout = options.timeout,
                               .subject = options.purpose.once_key});
    } catch (const io::Failure&) {
        // It has just ended, and left us running with -o.
        if (!HolderClient::find(options.settings, options.name)) return std::nullopt;
        throw;
    }
    const io::Record entry = checked_reply(reply);
    if (entry.text("event") == "timeout") return options.conflict_status;
    if (entry.boolean("done").value_or(false)) {
        report_skip(options, entry.text("by").value_or(""));
        return 0;
    }

    io::Loop loop;
    // Our turn lasts as long as this connection, and so until the command is gone even if we are killed.
    io::Guard guard(loop, {}, holder->descriptor());
    const io::Signals signals(
        loop, [&](io::Signal signal) { pass_on(signal, guard, loop); }, passed_signals());
    io::Launch launch = launch_for(options, static_cast<locks::Token>(entry.integer("token").value_or(0)),
                                   static_cast<locks::Slot>(entry.integer("slot").value_or(locks::no_slot)));
    if (const auto id = entry.integer("run")) launch.environment.push_back(holder->variable_within(*id));
    locks::Ending ending;
    const auto on_ended = [&](const io::Exit& exit) {
        judge_and_report(exit, options);
        ending = ending_of(exit);
        loop.stop();
    };
    guard.start(launch, on_ended, [&] {
        if (options.leftovers == io::Launch::Leftovers::keep) guard.detach();
    });
    loop.run();
    if (options.once() && ending.succeeded()) {
        Command done{.op = Command::Op::done, .name = options.name, .subject = options.purpose.once_key};
        if (entry.text("by")) done.done_by = command_digest(options);
        checked_reply(holder->call(done));
    }
    return status_for(ending, options);
}

}  // namespace lamport
