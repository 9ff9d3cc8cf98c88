// lamport-site status and history: who holds and who waits, and how the last runs went.
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "common.h"
#include "subcommands.h"
#include "warren/io/lines/metrics.h"

namespace lamport {
namespace {

struct QueryOptions {
    site::Settings settings;
    io::Style style = io::Style::json;
    std::vector<std::string> operands;
};

void parse_query(io::Flags& flags, QueryOptions& options, const io::Arguments& arguments) {
    flags.add_style(options.style);
    add_site_flags(flags, options.settings);
    flags.operands(options.operands);
    flags.parse(arguments);
    io::check_usage([&] { options.settings.complete(); });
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

double in_seconds(locks::Millis time) {
    return std::chrono::duration<double>(time).count();
}

void add_metrics(io::Metrics& metrics, const std::string& group, const site::LockStatus& lock) {
    const io::Metrics::Labels labels{{"group", group}, {"lock", lock.name}};
    metrics.set("lock_holders", "Sites that hold or keep the lock.", labels, lock.holders.size());
    metrics.set("lock_silent_holders", "Holders that do not answer.", labels,
                std::ranges::count_if(lock.holders, &site::Party::silent));
    metrics.set("lock_waiters", "Sites that wait for the lock.", labels, lock.waiters.size());
    metrics.set("lock_sleepers", "Sites that wait for a signal.", labels, lock.sleepers.size());
    metrics.set("lock_lost", "1 if the broker has lost the lock's ledger.", labels, lock.lost);
    if (!lock.holders.empty()) {
        metrics.set("lock_held_since_timestamp_seconds", "When its earliest holder entered.", labels,
                    in_seconds(std::ranges::min(lock.holders, {}, &site::Party::since).since));
    }
}

// Always there, since an alert on a metric that is missing stays silent.
void add_run_metrics(io::Metrics& metrics, const std::string& group, const site::LockStatus& lock) {
    locks::Millis last_success{};
    std::size_t failures = 0;
    for (const site::RunStatus& run : lock.runs) {
        const std::optional<locks::Ending>& ending = run.grant.ending;
        // A reader's success says nothing of the job.
        if (!ending || run.grant.mode.kind == locks::Mode::Kind::shared) continue;
        const bool is_whole = ending->succeeded() && !ending->leftovers_ended;
        if (is_whole) last_success = ending->wall;
        failures = is_whole ? 0 : failures + 1;
    }
    const io::Metrics::Labels labels{{"group", group}, {"lock", lock.name}};
    metrics.set("lock_last_success_timestamp_seconds", "When the last run that succeeded ended, or 0.",
                labels, in_seconds(last_success));
    metrics.set("lock_failed_runs", "Runs that have failed since then.", labels, failures);
}

}  // namespace

int status(const io::Arguments& arguments) {
    io::Flags flags({.usage = "lamport-site status [flags] [NAME]",
                     .purpose = "Prints a line for each lock that is held or wanted.",
                     .example = "lamport-site status backup | jq -r '.holders[].host'"});
    QueryOptions options;
    flags.add_prometheus(options.style);
    parse_query(flags, options, arguments);
    const auto name = options.operands.empty() ? std::nullopt : std::optional(lock_operand(options.operands));
    io::ExitCode code = io::ExitCode::ok;
    const std::vector<site::LockStatus> found = query(options.settings, name);
    io::Metrics metrics;
    for (const site::LockStatus& lock : found) {
        if (options.style == io::Style::prometheus) {
            if (name || lock.is_in_use()) add_metrics(metrics, options.settings.group, lock);
            if (name) add_run_metrics(metrics, options.settings.group, lock);
        } else if (lock.is_in_use()) {
            io::print(describe(lock, io::event("lock")), options.style);
        }
        if (!lock.lost) continue;
        io::warn(site::lost_ledger(options.settings, lock.name).what());
        code = io::ExitCode::bad_input;
    }
    if (!name) {
        metrics.set("locks_in_use", "Locks that are held, wanted or lost.",
                    {{"group", options.settings.group}},
                    std::ranges::count_if(found, &site::LockStatus::is_in_use));
    }
    if (options.style == io::Style::prometheus) io::print(metrics.text());
    return io::status_of(code);
}

int history(const io::Arguments& arguments) {
    io::Flags flags({.usage = "lamport-site history [flags] NAME",
                     .purpose = "Prints a line for each of the last 100 runs under a lock, oldest first.",
                     .example = "lamport-site history --text backup | tail -n 1"});
    QueryOptions options;
    parse_query(flags, options, arguments);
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
