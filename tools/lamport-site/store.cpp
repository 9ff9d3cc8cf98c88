// lamport-site dump, restore, forget and accept-loss: all of a lock's variables at once.
#include <fmt/core.h>

#include "call.h"
#include "holder_socket.h"
#include "subcommands.h"
#include "warren/io/lines/input.h"

namespace lamport {
namespace {

struct StoreOptions {
    site::Settings settings;
    std::string name;
};

StoreOptions parse_store(io::Flags& flags, const io::Arguments& arguments) {
    StoreOptions options;
    std::vector<std::string> operands;
    add_site_flags(flags, options.settings);
    flags.operands(operands);
    flags.parse(arguments);
    options.name = lock_operand(operands);
    return options;
}

// Others may get the lock before us, and keep it. If it is busy after two leases, it is with one of those.
void await_old_holder(io::Loop& loop, site::Lock& lock, io::Duration lease) {
    lock.acquire(the_owner, {}, 2 * lease, [&loop, &lock, lease](site::Result result) {
        result == site::Result::no_answer ? await_old_holder(loop, lock, lease) : loop.stop();
    });
}

}  // namespace

int dump(const io::Arguments& arguments) {
    io::Flags flags({"lamport-site dump [flags] NAME", "Prints a lock's variables, a line for each.",
                     "lamport-site dump ports > ports.jsonl"});
    const StoreOptions options = parse_store(flags, arguments);
    io::print(checked_reply(call(options.settings, options.name, {{.op = Command::Op::dump}}))
                  .required_text("lines"));
    return 0;
}

int forget(const io::Arguments& arguments) {
    io::Flags flags({"lamport-site forget [flags] NAME", "Removes a lock's variables and its --once keys.",
                     "lamport-site forget ports"});
    const StoreOptions options = parse_store(flags, arguments);
    call(options.settings, options.name, {{.op = Command::Op::forget}});
    return 0;
}

int accept_loss(const io::Arguments& arguments) {
    io::Flags flags({"lamport-site accept-loss [flags] NAME",
                     "Starts a lock anew whose ledger the broker has lost, with tokens above the old.\n"
                     "It waits one --lease for a holder from before to stop.",
                     "lamport-site accept-loss ports"});
    StoreOptions options = parse_store(flags, arguments);
    io::check_usage([&] { options.settings.complete(); });
    if (read_ledger(options.settings, options.name)) {
        throw io::Failure(
            io::ExitCode::said_no,
            fmt::format("the ledger of {} is not lost, and stays as it is", io::quote(options.name)));
    }
    io::warn(fmt::format("waiting {} (--lease), in case a holder from before the loss is still running",
                         io::format_duration(options.settings.lease)));
    serve_once(options.settings, [&](io::Loop& loop, site::LockManager& manager) {
        site::Lock& lock = manager.lock(options.name);
        lock.accept_loss();
        await_old_holder(loop, lock, options.settings.lease);
    });
    return 0;
}

int restore(const io::Arguments& arguments) {
    io::Flags flags({"lamport-site restore [flags] NAME < DUMP",
                     "Sets the variables that dump printed, in one critical section.",
                     "lamport-site restore ports < ports.jsonl"});
    io::InputOptions input_options;
    flags.add_max_record(input_options.max_record);
    const StoreOptions options = parse_store(flags, arguments);

    // All is read first, so that a slow writer does not hold the lock.
    io::Loop loop;
    io::Output output(loop);
    std::vector<Command> commands;
    std::size_t bytes = 0;
    const auto on_record = [&](io::Record& record) {
        record.allow_only({"event", "var", "value"});
        Command command{
            .op = Command::Op::set, .subject = record.required_text("var"), .value = record.json("value")};
        io::check_name("variable name", command.subject, site::max_key_bytes);
        if (!command.value) throw io::BadValue(R"("value" is missing)");
        bytes += command.subject.size() + command.value->text().size();
        if (bytes > site::max_data_bytes) {
            throw io::Failure(io::ExitCode::bad_input,
                              "nothing was restored: the variables of one lock are limited to " +
                                  io::format_size(site::max_data_bytes));
        }
        commands.push_back(std::move(command));
    };
    const io::Input input(loop, &output, input_options, {on_record, [&] { loop.stop(); }});
    loop.run();
    output.finish();
    if (!commands.empty()) call(options.settings, options.name, std::move(commands));
    return io::status_of(input.saw_bad_records() ? io::ExitCode::bad_input : io::ExitCode::ok);
}

}  // namespace lamport
