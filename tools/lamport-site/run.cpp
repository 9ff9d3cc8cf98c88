// lamport-site run: holds a lock while a command runs.
#include <fmt/core.h>
#include <unistd.h>

#include "holder_socket.h"
#include "subcommands.h"
#include "warren/io/base/environment.h"
#include "warren/io/loop/signals.h"
#include "warren/io/process/guard.h"

namespace lamport {
namespace {

struct RunOptions {
    site::Settings settings;
    std::string name;
    std::vector<std::string> command;
    locks::Mode mode;
    std::optional<io::Duration> timeout;
    int conflict_status = 1;
    std::optional<std::string> once;
};

std::vector<int> passed_signals() {
    std::vector<int> numbers = io::Signals::leaving();
    numbers.insert(numbers.end(), {SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM});
    return numbers;
}

/// Before the command starts and after it ends, a signal ends us unless our caller had it ignored.
void pass_on(io::Signal signal, io::Guard& guard, io::Loop& loop) {
    struct sigaction disposition {};
    sigaction(signal.number, nullptr, &disposition);
    if (guard.running()) {
        if (!signal.from_terminal || signal.number == SIGHUP || signal.number == SIGALRM)
            guard.signal(signal.number);
    } else if (disposition.sa_handler != SIG_IGN || signal.number == SIGINT || signal.number == SIGTERM) {
        loop.stop(io::status_of_signal(signal.number));
    }
}

io::Launch launch_for(const RunOptions& options, locks::Token token) {
    return {.command = options.command,
            .environment = {"WARREN_LOCK=" + options.name, fmt::format("WARREN_TOKEN={}", token),
                            "WARREN_GROUP=" + options.settings.group},
            .kill_after = *options.settings.kill_after};
}

warren::algo::Outcome judge_and_report(const io::Exit& exit, const RunOptions& options) {
    warren::algo::Outcome outcome = exit.judge(options.command.front());
    if (const auto* fault = std::get_if<warren::algo::HostFault>(&outcome)) io::warn(fault->reason);
    if (exit.survivors)
        io::warn("some of the command's processes could not be ended, and run on without the lock");
    return outcome;
}

/// In the guard, once we and the command are dead: only now may the others stop waiting for us.
void clean_up_after_death(site::Settings settings, const std::string& name) {
    // cron waits until nothing holds our standard error.
    dup2(STDOUT_FILENO, STDERR_FILENO);
    settings.inbox = site::Settings::Inbox::at_once;
    settings.at_start = warren::amqp::Connection::AtStart::keep_trying;
    io::Loop loop;
    site::LockManager manager(loop, settings, {});
    manager.lock(name).evict_dead_self();
    manager.leave([&](site::LockManager::Departure) { loop.stop(); }, settings.lease);
    loop.run();
}

class Run {
public:
    explicit Run(const RunOptions& options)
        : options_(options),
          signals_(
              loop_, [this](io::Signal signal) { pass_on(signal, guard_, loop_); }, passed_signals()),
          manager_(loop_, options.settings,
                   {.on_ready = [this] { ask(); },
                    .locks = {.on_lost = [this](const site::Lock&, site::Owner) { on_lost(); },
                              .on_deadline = [this](const site::Lock& lock) { move_deadline(lock); }}}),
          guard_(loop_,
                 [&options](const std::string&) { clean_up_after_death(options.settings, options.name); }) {}

    int serve() {
        return run_then_leave(
            loop_, manager_, [this] { end_command(); },
            [this] {
                if (!lost_) guard_.set_note({});
            });
    }

private:
    /// `failed`: the loss of the lock is reported. `stopping`: the loop has ended, and the command must.
    enum class Stage { running, committing, failed, stopping };

    site::Lock& lock() { return manager_.lock(options_.name); }

    void ask() {
        guard_.set_note("in the ledger");
        lock().acquire(the_owner, options_.mode, options_.timeout, [this](site::Result result) {
            if (result == site::Result::done) return start();
            if (result == site::Result::no_answer) {
                io::warn(fmt::format("cannot tell whether {} is free: no answer in time",
                                     io::quote(options_.name)));
                // Not the status of -E, which is often 0 for a job that someone else is doing.
                return loop_.stop(io::ExitCode::try_again);
            }
            loop_.stop(options_.conflict_status);
        });
    }

    void start() {
        if (lock().depth(the_owner) == 0) return;
        if (options_.once && lock().variables(the_owner, site::Lock::Access::read).was_done(*options_.once)) {
            return loop_.stop();
        }
        server_.emplace(loop_, manager_, options_.name, [this] { on_wait_abandoned(); });
        io::Launch launch = launch_for(options_, lock().token());
        launch.environment.push_back(server_->variable());
        launch.deadline = lock().deadline();
        guard_.start(launch, [this](const io::Exit& exit) { on_ended(exit); });
    }

    void move_deadline(const site::Lock& lock) {
        // Without the lock, the command is asleep in `wait`.
        guard_.set_deadline(lock.deadline().value_or(io::Clock::now() + std::chrono::hours(24 * 3650)));
    }

    void on_lost() {
        lost_ = true;
        lose(stage_ == Stage::committing ? "the broker may or may not have its changes" : lease_ran_out);
    }

    /// No lease covers a time of grace now: the lock may be another's already.
    void on_wait_abandoned() {
        why_lost_ = "its wait was cut short, so the command was killed";
        guard_.kill();
    }

    void lose(std::string_view why) {
        if (why_lost_.empty()) why_lost_ = why;
        guard_.running() ? guard_.terminate() : fail();
    }

    void fail() {
        if (stage_ == Stage::failed) return;
        stage_ = Stage::failed;
        io::warn(fmt::format("lost the lock {}: {}", io::quote(options_.name), why_lost_));
        loop_.stop(io::ExitCode::try_again);
    }

    void on_ended(const io::Exit& exit) {
        using warren::algo::Interrupted;
        server_.reset();
        const warren::algo::Outcome outcome = judge_and_report(exit, options_);
        if (stage_ == Stage::stopping) return loop_.stop();
        if (is_interrupted(outcome, Interrupted::By::lost_guard))
            return lose("the guard process was killed, so the command was ended");
        const bool held = lock().depth(the_owner) > 0;
        if (lost_ || std::holds_alternative<Interrupted>(outcome)) return lose(lease_ran_out);
        if (!held) return loop_.stop(exit.status());

        if (options_.once && std::holds_alternative<warren::algo::Succeeded>(outcome)) {
            lock().variables(the_owner, site::Lock::Access::write).mark_done(*options_.once);
        }
        stage_ = Stage::committing;
        lock().release_and_leave(the_owner, [this, status = exit.status()](site::Result result) {
            if (result == site::Result::done) loop_.stop(status);
        });
    }

    /// If the loop has failed, the command must be gone before we let go of the lock.
    void end_command() {
        if (!guard_.running()) return;
        stage_ = Stage::stopping;
        guard_.terminate();
        while (guard_.running()) {
            try {
                loop_.run();
            } catch (const io::Failure&) {
                // The first failure is the one that is reported.
            }
        }
    }

    static constexpr std::string_view lease_ran_out =
        "its lease could not be renewed in time, so the command was ended";

    const RunOptions& options_;
    io::Loop loop_;
    io::Signals signals_;
    site::LockManager manager_;
    io::Guard guard_;
    std::optional<HolderServer> server_;
    std::string why_lost_;
    bool lost_ = false;
    Stage stage_ = Stage::running;
};

int run_nested(HolderClient& holder, const RunOptions& options) {
    Command call{.op = Command::Op::enter,
                 .name = options.name,
                 .mode = options.mode,
                 .subject = options.once.value_or("")};
    const io::Record entry = checked_reply(holder.call(call));
    if (entry.boolean("done").value_or(false)) return 0;

    io::Loop loop;
    io::Guard guard(loop);
    const io::Signals signals(
        loop, [&](io::Signal signal) { pass_on(signal, guard, loop); }, passed_signals());
    guard.start(launch_for(options, static_cast<locks::Token>(entry.integer("token").value_or(0))),
                [&](const io::Exit& exit) {
                    judge_and_report(exit, options);
                    loop.stop(exit.status());
                });
    const int status = loop.run();
    if (options.once && status == 0) {
        checked_reply(holder.call({.op = Command::Op::done, .name = options.name, .subject = *options.once}));
    }
    return status;
}

RunOptions parse_run(const io::Arguments& arguments) {
    io::Flags flags(
        {.usage = "lamport-site run [flags] NAME -- CMD...\nlamport-site run [flags] NAME -c STRING",
         .purpose = "Runs a command while it holds the lock NAME. A lost lock ends it with status 75.",
         .example = "lamport-site run --once \"$(date -uI)\" report -- ./report.sh"});
    RunOptions options;
    std::vector<std::string> operands;
    std::optional<std::string> script;
    std::uint32_t slots = 0;
    bool at_once = false;
    flags.add("-n, --nonblock", "if the lock is busy, fail at once", at_once);
    flags.add("--nb", "", at_once);
    flags.add("-w, --wait D", "fail after waiting that long", options.timeout);
    flags.add("--timeout D", "", options.timeout);
    flags.add_number("-E, --conflict-exit-code N", "the status of that failure (1)", options.conflict_status,
                     0, 255);
    flags.add_choice("-s, --shared", "hold it with other shared holders", options.mode,
                     {locks::Mode::Kind::shared});
    flags.add_choice("-x, -e, --exclusive", "hold it alone (the default)", options.mode, {});
    flags.add_number("--slots N", "let N hold it at a time", slots, 1, max_slots);
    flags.add("--once KEY", "skip if a run with this key has succeeded", options.once);
    flags.add("-c, --command STRING", "run STRING with the shell", script);
    flags.add("--kill-after D", "from TERM to KILL, inside the lease", options.settings.kill_after);
    add_site_flags(flags, options.settings);
    flags.operands(operands);
    flags.command(options.command);
    flags.parse(arguments);

    if (operands.size() > 1) io::throw_usage("a command goes after --");
    options.name = lock_operand(operands);
    if (script.has_value() != options.command.empty())
        io::throw_usage("give one command: after --, or with -c");
    const std::string shell = io::environment("SHELL");
    if (script) options.command = {shell.empty() ? "/bin/sh" : shell, "-c", *script};
    if (at_once) options.timeout = io::Duration();
    if (slots > 0 && options.mode != locks::Mode()) io::throw_usage("give --shared or --slots, not both");
    if (slots > 1) options.mode = {locks::Mode::Kind::slot, slots};
    if (options.mode == locks::Mode()) options.settings.inbox = site::Settings::Inbox::when_needed;
    if (options.once && options.mode != locks::Mode())
        io::throw_usage("--once needs the lock alone: no --shared or --slots");
    io::check_usage([&] {
        if (options.once) io::check_name("key of --once", *options.once, site::max_key_bytes);
        options.settings.complete();
    });
    return options;
}

}  // namespace

int run(const io::Arguments& arguments) {
    const RunOptions options = parse_run(arguments);
    if (auto holder = HolderClient::find(options.settings, options.name)) return run_nested(*holder, options);
    return Run(options).serve();
}

}  // namespace lamport
