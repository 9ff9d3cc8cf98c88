// Runs a user's command under a small guard process, which ends the command and all its descendants
// when they must end: on request, at a deadline, and when we die. One guard runs any number of commands,
// one after the other.
//
// What is still running when the command exits are its leftovers. They may be a filter that has yet to
// write the command's output, as after `exec > >(sort)`, so they get a short while before they are ended.
#pragma once

#include <sys/types.h>

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "warren/algo/outcome.h"
#include "warren/io/base/file.h"
#include "warren/io/loop/loop.h"

namespace warren::io {

struct Launch {
    enum class Placement {
        our_group,    ///< shares our terminal, and gets its Ctrl-C
        own_session,  ///< hears only from us
    };
    enum class Leftovers {
        end,   ///< after `kill_after`, or two seconds if that is more
        keep,  ///< until `detach`, unless the command was interrupted
    };
    /// The command has our descriptor `ours` as `theirs`. It has our 0, 1 and 2 unless they are named.
    struct Descriptor {
        int ours;
        int theirs;
    };
    /// A resource limit, as for setrlimit.
    struct Limit {
        int resource;
        std::uint64_t soft;
        std::uint64_t hard;
    };

    std::vector<std::string> command;
    /// NAME=VALUE, on top of our environment.
    std::vector<std::string> environment;
    /// Empty for ours.
    std::string directory;
    std::vector<Descriptor> descriptors;
    std::vector<Limit> limits;
    Placement placement = Placement::our_group;
    Leftovers leftovers = Leftovers::end;
    /// From TERM to KILL.
    Duration kill_after = std::chrono::seconds(5);
    /// By then the tree is dead: TERM goes out `kill_after` earlier. It holds while we are frozen.
    std::optional<Instant> deadline;
    /// If set, takes the place of `kill_after` before the deadline: for a lease shorter than that.
    std::optional<Duration> deadline_warning;
};

struct Exit {
    enum class Cause {
        by_itself,    ///< also by a signal that `signal` passed on
        not_started,  ///< see `error`
        terminated,   ///< by `terminate` or `kill`
        deadline,
        guard_lost,  ///< the guard was killed, and we ended what it left
    };

    /// As a shell gives it: the exit code, 128 + signal, 126 or 127.
    [[nodiscard]] int status() const;
    /// Whether a SIGTERM that was not ours seems to have reached the command.
    [[nodiscard]] bool shows_term() const;
    /// `program` is for the message. With a `folder`, it is a path inside that.
    [[nodiscard]] algo::Outcome judge(std::string_view program, std::string_view folder = {}) const;

    /// A message that names the leftovers that had to be ended, if there were any.
    [[nodiscard]] std::optional<std::string> ended_leftovers(std::string_view program) const;

    Cause cause = Cause::by_itself;
    int exit_code = 0;
    /// Not 0 if a signal ended the command.
    int signal = 0;
    /// The errno of a failed start.
    int error = 0;
    /// Some descendant outlived KILL, because we may not signal it or it hangs in the kernel.
    bool survivors = false;
    /// The guard got SIGTERM while the command ran: someone has signalled all our processes.
    bool guard_got_term = false;
    /// It had a handler for SIGTERM, so any status may be its answer to one. Not known of a very short one.
    bool handled_term = false;
    /// For `ended_leftovers`. An array, since an Exit crosses a socket as it is.
    std::array<char, 160> leftovers{};
};

/// How a start of `program` would fail, where that can be seen without one.
std::optional<Exit> foresee_failed_start(const std::string& program);

class Guard {
public:
    /// Runs in the guard process, with the latest note, once we and the trees of all our guards are dead.
    /// It is a fork: of our descriptors it has only stderr, and it needs a Loop of its own.
    using Cleanup = std::function<void(const std::string& note)>;

    /// Forks the guard. Make it early, while the process is small. The guard has a copy of the descriptor
    /// `kept_open`, which thus outlives the tree even if we are killed.
    explicit Guard(Loop& loop, Cleanup cleanup = {}, int kept_open = -1);
    Guard(const Guard&) = delete;
    /// To the guard this is our death: it ends a running tree and, if a note is set, runs its Cleanup.
    ~Guard();

    /// `ended` comes once the whole tree is gone, and before it `on_leftovers` if the command exits and
    /// leaves some. The descriptors may be closed when this returns.
    void start(const Launch& launch, std::function<void(const Exit&)> ended, Callback on_leftovers = {});
    [[nodiscard]] bool running() const { return static_cast<bool>(ended_); }

    /// Exit::guard_got_term, for a command that still runs. It costs a look into /proc.
    [[nodiscard]] bool got_term() const;

    /// Passes a signal to the command alone.
    void signal(int number);
    /// The command has been interrupted, so its leftovers get only a moment.
    void hurry();
    /// After `on_leftovers`: lets them run on unguarded. Only for the guard's last command.
    void detach();
    /// TERM to the whole tree, then KILL.
    void terminate();
    void kill();
    /// Moves Launch::deadline. Once TERM has gone out, it can only put off KILL, up to `kill_after`.
    /// A `warning` replaces Launch::deadline_warning.
    void set_deadline(Instant deadline, std::optional<Duration> warning = std::nullopt);
    /// An empty note means no cleanup.
    void set_note(std::string note);

private:
    void fork_guard();
    void await_report();
    void read_report();

    Loop& loop_;
    Cleanup cleanup_;
    int kept_open_;
    std::string note_;
    pid_t pid_ = 0;
    Fd socket_;
    std::optional<FdWatch> readable_;
    std::function<void(const Exit&)> ended_;
    Callback on_leftovers_;
};

}  // namespace warren::io
