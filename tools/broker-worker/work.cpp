#include "work.h"

#include <fmt/core.h>
#include <sched.h>

#include <algorithm>

#include "packages/package_runner.h"
#include "runners/command_runner.h"
#include "runners/persistent_runner.h"
#include "transfer/file_runner.h"
#include "warren/io/cli/flags.h"
#include "warren/io/loop/signals.h"
#include "warren/io/process/process.h"
#include "warren/task/queues.h"
#include "worker.h"

namespace warren::worker {
namespace {

// Up to two renewals are missing from what a lease covers.
constexpr int renewals_per_lease = 12;
// Well below the broker's usual consumer_timeout.
constexpr io::Duration longest_renewal = std::chrono::minutes(5);

std::size_t usable_cores() {
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? static_cast<std::size_t>(CPU_COUNT(&cores)) : 1;
}

struct WorkOptions {
    WorkerOptions worker{.scheduling = {.slots = usable_cores()}};
    Limits limits;
    PackageOptions packages;
    bool persistent = false;
    io::Style style = io::Style::json;
    std::vector<std::string> command;
};

void add_resource_flags(io::Flags& flags, Limits& limits) {
    flags.add("--memory SIZE", "", [&](const std::string& text) {
        limits.memory = io::parse_size(text);
        if (*limits.memory < (1U << 20U))
            throw io::BadValue("no program runs in less than 1M; write a unit, as in 256M");
    });
    flags.add("--cpu-time D", "", [&](const std::string& text) {
        limits.cpu_time = std::chrono::ceil<std::chrono::seconds>(io::parse_duration(text));
        if (limits.cpu_time->count() == 0) limits.cpu_time.reset();
    });
    flags.add("--max-files N", "", [&](const std::string& text) {
        limits.max_files = static_cast<std::uint64_t>(io::parse_integer(text, 5, 1 << 30));
    });
}

WorkOptions parse_work_options(const io::Arguments& arguments) {
    WorkOptions options;
    std::vector<std::string>& queues = options.worker.queues;
    Leases::Settings& leases = options.worker.leases;
    io::Flags flags(
        {.usage = "broker-worker -q QUEUE [-q QUEUE...] [flags] -- CMD...\n"
                  "broker-worker -q QUEUE --any-command [flags]\n"
                  "broker-worker -q QUEUE --repository WHERE --driver NAME=PATH [flags]\n"
                  "broker-worker archive serve|add|get|list|info|rename|remove ...",
         .purpose = "Run CMD for each task, with its data on stdin and in place of an argument {}.",
         .example = "broker-worker -q sums -j 4 -- sh -c 'read a b; echo $((a+b))'"});
    flags.add("-q, --queue NAME", "take tasks from this queue", [&](const std::string& name) {
        task::check_queue_name(name);
        if (std::find(queues.begin(), queues.end(), name) == queues.end()) queues.push_back(name);
    });
    flags.add_number("-j, --jobs N", "tasks at once (default: the cores)", options.worker.scheduling.slots, 1,
                     task::max_slots);
    flags.add("--any-command", "run what a task of broker-submit run names", options.worker.runs_any_command);
    flags.add("--persistent", "keep N processes, which answer each line with a line", options.persistent);
    flags.add("--timeout D", "end a task that runs longer (never; for packages 10m)", options.limits.timeout);
    flags.add_size("--max-output SIZE", "", options.limits.max_output);
    flags.add_number("--max-attempts N", "", options.worker.scheduling.max_attempts, 1, 1000);
    flags.add("--log-dir DIR", "write each attempt's output to a file there", options.worker.log_dir);
    flags.add("--grace D", "", options.worker.scheduling.grace);
    flags.add("--drain", "exit when the queues are empty", options.worker.scheduling.drain);
    flags.add("--idle D", "", options.worker.scheduling.idle);
    flags.add_choice("--in-order", "", options.worker.scheduling.order, QueueOrder::as_given);
    add_resource_flags(flags, options.limits);
    flags.add("--quiet", "", options.worker.quiet);
    flags.add("--kill-after D", "", options.limits.kill_after);
    flags.add("--lease D", "", leases.length);
    flags.add("--renew D", "", leases.renew);
    options.packages.add_flags(flags);
    flags.add_style(options.style);
    options.worker.broker.add_flags(flags);
    flags.command(options.command);
    flags.parse(arguments);

    if (queues.empty()) io::throw_usage("name a queue with -q");
    if (options.worker.runs_any_command && (options.persistent || !options.packages.repository.empty()))
        io::throw_usage(
            "--any-command starts a process for each task, so it takes no --persistent or --repository");
    options.worker.runs_plain_tasks = !options.command.empty() || !options.packages.repository.empty();
    options.worker.moves_files = !options.persistent && options.packages.repository.empty();
    options.worker.scheduling.queues = queues.size();
    if (options.persistent && options.limits.cpu_time)
        io::throw_usage("--cpu-time would count all tasks of a --persistent process; use --timeout");
    if (options.worker.scheduling.idle.value_or(Time::max()) < std::chrono::milliseconds(100))
        io::throw_usage("--idle must be at least 100ms; --drain leaves as soon as the queues are empty");
    if (options.packages.repository.empty()) {
        if (options.packages.needs_repository()) io::throw_usage("drivers and --sandbox need a --repository");
        if (options.command.empty() && !options.worker.runs_any_command)
            io::throw_usage("give the command to run after --, or a --repository, or --any-command");
    } else {
        if (!options.command.empty() || options.persistent)
            io::throw_usage(
                "a worker with a --repository runs drivers, so it takes no command or --persistent");
        if (!options.limits.timeout) options.limits.timeout = PackageOptions::default_timeout;
    }
    if (leases.renew < std::chrono::milliseconds(10)) io::throw_usage("--renew must be at least 10ms");
    if (leases.length < std::chrono::seconds(1) || leases.length > std::chrono::days(1))
        io::throw_usage("--lease must be from 1s to 1d");
    leases.renew = std::min({leases.renew, leases.length / renewals_per_lease, longest_renewal});
    options.limits.deadline_warning = std::min(options.limits.kill_after, leases.length / 12);
    if (options.limits.timeout == io::Duration::zero()) options.limits.timeout.reset();
    return options;
}

std::unique_ptr<Runner> make_runner(io::Loop& loop, const WorkOptions& options,
                                    std::optional<PackageSource>& packages,
                                    std::optional<Workspace>& workspace, std::size_t slot) {
    if (packages) return std::make_unique<PackageRunner>(loop, *packages, options.limits);
    if (workspace)
        return std::make_unique<FileRunner>(loop, options.worker.broker, *workspace, options.command,
                                            options.limits);
    return std::make_unique<PersistentRunner>(loop, options.command, options.limits, slot);
}

std::size_t slots_with_descriptors(const WorkOptions& options) {
    // The loop, the connections, and the pipes of a command that is starting.
    constexpr std::size_t besides_slots = 16;
    constexpr std::size_t for_a_package = 8;
    const std::size_t each = Child::descriptors + (options.worker.log_dir ? 1 : 0) +
                             (options.packages.repository.empty() ? 0 : for_a_package);
    const std::size_t free = io::free_descriptors();
    const std::size_t wanted = options.worker.scheduling.slots;
    const std::size_t slots =
        std::clamp<std::size_t>((free - std::min(free, besides_slots)) / each, 1, wanted);
    if (slots < wanted) {
        io::warn(fmt::format("using {} of {} slots: there are too few descriptors; raise ulimit -n by {}",
                             slots, wanted, wanted * each + besides_slots - free));
    }
    return slots;
}

/// To leave in the middle of a swap or a hand-back would double those tasks.
void leave_after(const io::Failure& failure, io::Loop& loop, Worker& worker, const Limits& limits) try {
    io::Timer bound(loop);
    worker.leave();
    if (!failure.is_of_output()) {
        worker.leave();
        bound.start(limits.kill_after + std::chrono::seconds(10), [&] { loop.stop(); });
    }
    loop.run();
} catch (const io::Failure&) {
    // The first one is the cause.
}

}  // namespace

int work(const io::Arguments& arguments) {
    WorkOptions options = parse_work_options(arguments);
    // Before any process is started.
    [[maybe_unused]] const auto checked = options.worker.broker.endpoints();
    if (!options.command.empty()) check_startable(options.command.front());
    io::raise_descriptor_limit();
    io::allow_closed_output();

    io::Loop loop;
    std::optional<PackageSource> packages;
    if (!options.packages.repository.empty()) packages.emplace(options.packages, options.limits);
    std::optional<Workspace> workspace;
    if (options.worker.moves_files) workspace.emplace(options.packages);
    std::optional<Worker> worker;
    const io::Signals signals(loop, [&](io::Signal) { worker->leave(); });
    io::Output output(loop, options.style);
    io::Guard guard(loop, std::bind_front(remove_noted_queues, options.worker.broker));
    options.worker.scheduling.slots = slots_with_descriptors(options);
    std::vector<std::unique_ptr<Runner>> runners;
    while (runners.size() < options.worker.scheduling.slots)
        runners.push_back(make_runner(loop, options, packages, workspace, runners.size() + 1));
    if (packages) packages->open_repository();
    worker.emplace(loop, output, options.worker, guard, std::move(runners));
    try {
        loop.run();
    } catch (const io::Failure& failure) {
        leave_after(failure, loop, *worker, options.limits);
        throw;
    }
    output.finish();
    if (worker->has_idled_offline())
        throw io::Failure(io::ExitCode::unreachable,
                          "--idle has run out while there was no broker to ask for tasks");
    return 0;
}

}  // namespace warren::worker
