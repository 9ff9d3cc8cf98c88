#include "submit_options.h"

#include "reply_queues.h"
#include "warren/task/queues.h"

namespace warren::submit {

io::Duration checked_expiry(io::Duration expires) {
    if (expires <= io::Duration::zero() || expires > std::chrono::days(365))
        throw io::BadValue("a task expires after more than 0s, and at most 365d");
    return expires;
}

void SubmitOptions::add_flags(io::Flags& flags) {
    flags.add("-q, --queue NAME", "the queue, unless a task names its own", [&](const std::string& name) {
        task::check_queue_name(name);
        if (!defaults.queue.empty()) throw io::BadValue("give it once; a task can name its own \"queue\"");
        defaults.queue = name;
    });
    flags.add_choice("--lines", "a task for each line", input.framing, io::Framing::lines);
    flags.add_choice("-0, --null", "a task for each NUL-ended item", input.framing, io::Framing::nul);
    flags.add_choice("-k, --keep-order", "results in the order of the input", order, ResultOrder::as_given);
    report.add_flags(flags);
    flags.add("--statuses", "", statuses);
    flags.add_number("--retries N", "submit a failed task up to N more times", retries, 0, 1'000'000);
    flags.add("--wait D", "give up after D, with status 75", wait);
    flags.add("--journal FILE", "after a crash, the same command finishes the batch", journal);
    flags.add("--resume-failed", "keep the journal; run again, send only what failed", resume_failed);
    flags.add("--detach", "only submit; collect the results later", detach);
    Client::add_flag(flags, client, "the name under which results wait");
    flags.add("--timeout D", "", defaults.timeout);
    flags.add("--send PATH", "", send);
    flags.add("--return PATH", "", returns);
    flags.add_number("--slots N", "", defaults.slots, 1, task::max_slots);
    flags.add("--expires D", "",
              [this](const std::string& text) { expires = checked_expiry(io::parse_duration(text)); });
    for (auto [spelling, target] :
         {std::pair("--worker NAME", &defaults.worker), {"--package NAME", &defaults.package}}) {
        flags.add(spelling, "", [target = target](const std::string& name) {
            io::check_name("name", name, amqp::max_name_bytes);
            *target = name;
        });
    }
    flags.add_number("--window N", "", window, 1, 1'000'000);
    flags.add_max_record(input.max_record);
    broker.add_flags(flags);
    flags.operands(input.files);
}

void SubmitOptions::check() const {
    report.check();
    if (resume_failed && !journal) io::throw_usage("--resume-failed needs a --journal");
    if (detach && (report.raw || report.file || statuses || resume_failed)) {
        io::throw_usage(
            "--detach reads no results, so it cannot go with --raw, --output, --statuses or "
            "--resume-failed");
    }
}

}  // namespace warren::submit
