#include "run/options.h"

#include "warren/io/base/environment.h"

namespace lamport {

RunOptions parse_run(const io::Arguments& arguments) {
    io::Flags flags(
        {.usage = "lamport-site run [flags] NAME [--] CMD...\nlamport-site run [flags] NAME -c STRING",
         .purpose = "Runs a command while it holds the lock NAME. A lost lock ends it with status 75.",
         .example = "lamport-site run --once \"$(date -uI)\" report ./report.sh"});
    RunOptions options;
    std::vector<std::string> operands;
    std::optional<std::string> script;
    options.add_flags(flags);
    flags.add_choice("-s, --shared", "hold it with other shared holders", options.mode,
                     {locks::Mode::Kind::shared});
    flags.add_choice("-x, -e, --exclusive", "hold it alone (the default)", options.mode, {});
    flags.add("--once KEY", "skip if a run with this key has succeeded", [&](const std::string& key) {
        io::check_name("key", key, site::max_key_bytes);
        options.purpose.once_key = key;
    });
    flags.add_choice("--keep-on-failure", "unless CMD succeeds, hold it until a release",
                     options.purpose.keep, locks::Purpose::Keep::on_failure);
    flags.add_choice("-o, --close", "let what CMD leaves behind run on, unlocked", options.leftovers,
                     io::Launch::Leftovers::keep);
    flags.add("-c, --command STRING", "run STRING with the shell", script);
    flags.add("--kill-after D", "from TERM to KILL, inside the lease", options.settings.kill_after);
    add_site_flags(flags, options.settings);
    flags.operands(operands);
    flags.command_after_operand(options.command);
    flags.parse(arguments);

    options.complete(operands);
    if (script.has_value() != options.command.empty())
        io::throw_usage("give one command: after the lock's name, or with -c");
    const std::string shell = io::environment("SHELL");
    if (script) options.command = {shell.empty() ? "/bin/sh" : shell, "-c", *script};
    options.settings.broker.stay = warren::amqp::BrokerOptions::Stay::brief;
    if (options.mode == locks::Mode()) options.settings.inbox = site::Settings::Inbox::when_needed;
    if (options.once() && options.mode != locks::Mode())
        io::throw_usage("--once needs the lock alone: no --shared or --slots");
    if (options.keeps() && options.mode.kind == locks::Mode::Kind::shared)
        io::throw_usage("--keep-on-failure keeps a slot or the whole lock: no --shared");
    return options;
}

}  // namespace lamport
