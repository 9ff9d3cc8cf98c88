// lamport-site run: holds a lock while a command runs.
#include <fmt/core.h>
#include <unistd.h>

#include <sstream>

#include "holder_socket.h"
#include "run/child.h"
#include "run/nested.h"
#include "subcommands.h"

namespace lamport {
namespace {

using How = locks::Ending::How;

/// The guard's note says how the run has ended, should we die now.
constexpr const char* nothing_ran = "-";

std::string note_for(const locks::Ending& ending) {
    return fmt::format("{} {}", static_cast<int>(ending.how), ending.exit);
}

std::optional<locks::Ending> ending_in(const std::string& note) {
    int how = 0;
    int exit = 0;
    if (!(std::istringstream(note) >> how >> exit)) return std::nullopt;
    return locks::Ending{static_cast<How>(how), exit, site::now().wall};
}

/// In the guard, once we and the command are dead: only now may the others stop waiting for us.
void clean_up_after_death(site::Settings settings, const std::string& name, const std::string& note) {
    // cron waits until nothing holds our standard error.
    dup2(STDOUT_FILENO, STDERR_FILENO);
    settings.inbox = site::Settings::Inbox::at_once;
    settings.at_start = warren::amqp::Connection::AtStart::keep_trying;
    io::Loop loop;
    site::LockManager manager(loop, settings, {});
    manager.lock(name).evict_dead_self(ending_in(note));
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
                    .locks = {.on_lost = [this](const site::Lock& lock, site::Owner) { on_lost(lock); },
                              .on_deadline = [this](const site::Lock& lock) { move_deadline(lock); }}}),
          guard_(loop_, std::bind_front(clean_up_after_death, options.settings, options.name)),
          request_(loop_, manager_, options) {}

    int serve() {
        bool has_left = false;
        const auto on_left = [&] {
            has_left = true;
            guard_.set_note({});
        };
        // Only our word frees a kept slot, so that is worth a wait.
        const int status = run_then_leave(
            loop_, manager_, [this] { end_command(); }, on_left,
            options_.keeps() ? std::optional(options_.settings.lease) : std::nullopt);
        return options_.keeps() && ending_ ? report_slot(status, has_left) : status;
    }

private:
    /// `failed`: the loss of the lock is reported. `stopping`: the loop has ended, and the command must.
    enum class Stage { running, committing, failed, stopping };
    struct Loss {
        How how;
        std::string why;
    };

    site::Lock& lock() { return manager_.lock(options_.name); }

    void ask() {
        guard_.set_note(nothing_ran);
        request_.start([this](site::Result) { start(); });
    }

    void start() {
        if (lock().depth(the_owner) == 0) return;
        const std::string& key = options_.purpose.once_key;
        if (const auto done_by = options_.once()
                                     ? lock().variables(the_owner, site::Lock::Access::read).done_by(key)
                                     : std::nullopt) {
            report_skip(options_, *done_by);
            lock().skip_run();
            return loop_.stop();
        }
        server_.emplace(loop_, manager_, options_.name, options_.mode,
                        [this](const std::string& why) { on_wait_failed(why); });
        io::Launch launch = launch_for(options_, lock().token(), lock().slot());
        launch.environment.push_back(server_->variable());
        launch.deadline = lock().deadline();
        guard_.set_note(note_for({How::killed}));
        guard_.start(
            launch, [this](const io::Exit& exit) { on_ended(exit); }, [this] { on_leftovers(); });
    }

    void move_deadline(const site::Lock& lock) {
        // Without the lock, the command is asleep in `wait`.
        guard_.set_deadline(lock.deadline().value_or(io::Clock::now() + std::chrono::hours(24 * 3650)));
    }

    void on_leftovers() {
        // One of them may be a nested run, which counts on the lock.
        if (options_.leftovers == io::Launch::Leftovers::keep)
            server_->close_when_idle([this] { guard_.detach(); });
    }

    void on_lost(const site::Lock& lock) {
        using Why = locks::effect::Lost::Why;
        const How unless_broken = lock.why_lost() == Why::lease ? How::lease : How::cut_short;
        lose({lock.why_lost() == Why::broken ? How::broken : unless_broken,
              stage_ == Stage::committing ? "the broker may or may not have its changes"
                                          : ended_because(lock.why_lost())});
    }

    static std::string ended_because(locks::effect::Lost::Why why) {
        return fmt::format("{}, so the command was ended", describe(why));
    }

    /// No lease covers a time of grace now: the lock may be another's already.
    void on_wait_failed(const std::string& why) {
        if (!loss_) loss_ = {How::cut_short, why + ", so the command was killed"};
        guard_.kill();
    }

    void lose(Loss loss) {
        if (!loss_) loss_ = std::move(loss);
        guard_.running() ? guard_.terminate() : fail();
    }

    void fail() {
        if (stage_ == Stage::failed) return;
        stage_ = Stage::failed;
        io::warn(fmt::format("lost the lock {}: {}", io::quote(options_.name), loss_->why));
        record({.how = loss_->how, .wall = site::now().wall});
        if (!has_survivors_) lock().evict_dead_self(ending_);
        loop_.stop(io::ExitCode::try_again);
    }

    void record(const locks::Ending& ending) {
        ending_ = ending;
        lock().end_run(ending);
        guard_.set_note(note_for(ending));
    }

    void on_ended(const io::Exit& exit) {
        using warren::algo::Interrupted;
        server_.reset();
        has_survivors_ = exit.survivors;
        const warren::algo::Outcome outcome = judge_and_report(exit, options_);
        if (stage_ == Stage::stopping) {
            record({.how = How::cut_short, .wall = site::now().wall});
            return loop_.stop();
        }
        if (is_interrupted(outcome, Interrupted::By::lost_guard))
            return lose({How::killed, "the guard process was killed, so the command was ended"});
        const bool held = lock().depth(the_owner) > 0;
        if (loss_ || std::holds_alternative<Interrupted>(outcome))
            return lose({How::lease, ended_because(locks::effect::Lost::Why::lease)});
        if (!held) return lose({How::cut_short, "the command ended while a part of it was asleep in wait"});

        const locks::Ending ending = ending_of(exit);
        if (options_.once() && ending.succeeded()) {
            lock()
                .variables(the_owner, site::Lock::Access::write)
                .mark_done(options_.purpose.once_key, command_digest(options_));
        }
        stage_ = Stage::committing;
        lock().end_run(ending);
        lock().release_and_leave(the_owner, [this, ending](site::Result result) {
            if (result != site::Result::done) return;
            record(ending);
            loop_.stop(status_for(ending, options_));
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

    [[nodiscard]] int report_slot(int status, bool has_left) const {
        if (ending_->how == How::broken || (ending_->succeeded() && has_left)) return status;
        const bool freed = ending_->succeeded();
        io::warn(
            fmt::format("{} {}; to give it back, run: {}", io::quote(options_.name),
                        freed ? "may still be kept, since the broker did not answer in time" : "stays kept",
                        release_command(options_.settings, options_.name)));
        return freed ? io::status_of(io::ExitCode::try_again) : status;
    }

    const RunOptions& options_;
    io::Loop loop_;
    io::Signals signals_;
    site::LockManager manager_;
    io::Guard guard_;
    LockRequest request_;
    std::optional<HolderServer> server_;
    std::optional<Loss> loss_;
    std::optional<locks::Ending> ending_;
    bool has_survivors_ = false;
    Stage stage_ = Stage::running;
};

}  // namespace

int run(const io::Arguments& arguments) {
    const RunOptions options = parse_run(arguments);
    if (const std::optional<int> status = run_nested(options)) return *status;
    return Run(options).serve();
}

}  // namespace lamport
