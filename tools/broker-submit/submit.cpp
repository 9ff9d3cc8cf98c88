// broker-submit without a subcommand: its flags.
#include <unistd.h>

#include "subcommands.h"
#include "submission.h"
#include "warren/task/queues.h"

namespace warren::submit {

int submit(const io::Arguments& arguments) {
    SubmitOptions options;
    task::Task& defaults = options.defaults;
    io::Flags flags(
        {.usage = "broker-submit -q QUEUE [flags] [FILE...]\n"
                  "broker-submit collect|status|purge ...",
         .purpose = "Send tasks (JSON objects with id and data) to workers, and print their results.",
         .example = R"(echo '{"id":"t1","data":"1 2"}' | broker-submit -q sums)"});
    flags.add("-q, --queue NAME", "for the tasks that name no queue", [&](const std::string& name) {
        task::check_queue_name(name);
        if (!defaults.queue.empty()) throw io::BadValue("give it once; a task can name its own \"queue\"");
        defaults.queue = name;
    });
    flags.add_choice("--lines", "each line is a task's data", options.input.framing, io::Framing::lines);
    flags.add_choice("-0, --null", "each NUL-ended item is", options.input.framing, io::Framing::nul);
    flags.add_choice("-k, --keep-order", "results in the order of the input", options.order,
                     ResultOrder::as_given);
    options.report.add_flags(flags);
    flags.add("--statuses", "also print what workers report on the way", options.statuses);
    flags.add_number("--retries N", "submit a failed task up to N more times", options.retries, 0, 1'000'000);
    flags.add("--wait D", "give up after D, with status 75", options.wait);
    flags.add("--journal FILE", "after a crash, the same command finishes the batch", options.journal);
    flags.add("--detach", "only submit; collect the results later", options.detach);
    Client::add_flag(flags, options.client, "the name under which results wait");
    flags.add("--timeout D", "", defaults.timeout);
    for (auto [spelling, target] :
         {std::pair("--worker NAME", &defaults.worker), {"--package NAME", &defaults.package}}) {
        flags.add(spelling, "", [target = target](const std::string& name) {
            io::check_name("name", name, amqp::max_name_bytes);
            *target = name;
        });
    }
    flags.add_number("--window N", "", options.window, 1, 1'000'000);
    flags.add_max_record(options.input.max_record);
    options.broker.add_flags(flags);
    flags.operands(options.input.files);
    flags.parse(arguments);

    options.report.check();
    for (const std::string& file : options.input.files) {
        if ((file == "collect" || file == "status" || file == "purge") && access(file.c_str(), F_OK) != 0) {
            io::throw_usage(file + " must come before the flags");
        }
    }
    if (defaults.queue.empty() && options.input.framing != io::Framing::json)
        io::throw_usage("name a queue with -q");
    if (options.detach &&
        (options.report.raw || options.report.file || options.statuses || options.retries > 0)) {
        io::throw_usage(
            "--detach reads no results, so it cannot go with --raw, --output, --statuses or --retries");
    }
    return Submission(options).run();
}

}  // namespace warren::submit
