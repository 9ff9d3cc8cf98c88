// One slot's way of turning a task into a result: a command per task, a process that stays, or a package.
#pragma once

#include <functional>
#include <optional>

#include "warren/algo/outcome.h"
#include "warren/task/protocol.h"

namespace warren::worker {

struct Limits {
    std::optional<io::Duration> timeout;
    io::Duration kill_after = std::chrono::seconds(5);
    /// The same before a deadline, which a short lease may leave less time for.
    io::Duration deadline_warning = kill_after;
    std::size_t max_output = std::size_t{64} << 20U;
    // For each process of a task:
    std::optional<std::size_t> memory;
    std::optional<std::chrono::seconds> cpu_time;
    std::optional<std::uint64_t> max_files;
};

struct Ending {
    algo::Outcome outcome;
    /// It means nothing if the task was Interrupted. The caller fills in its id, attempt, host, time and
    /// ticket.
    task::Result result;
    /// As in io::Exit.
    bool shows_term = false;
    bool handled_term = false;
};

struct Assignment {
    /// Valid until `on_end`.
    const task::Task* task = nullptr;
    std::uint32_t attempt = 0;
    std::function<void(task::Status)> on_status;
    /// Optional: its standard output and error, as they come.
    std::function<void(std::string_view)> on_output;
    /// Comes once, and never from inside `run`.
    std::function<void(Ending)> on_end;
    /// From 1. A runner always has the same.
    std::size_t slot = 1;
};

class Runner {
public:
    virtual ~Runner() = default;

    virtual void run(Assignment assignment) = 0;
    /// Ends the task that runs with TERM, then KILL; a second call sends KILL at once.
    virtual void abort() = 0;
    /// By then its processes are dead, even if we are frozen. It holds until the next call.
    virtual void set_deadline(std::optional<io::Instant> deadline) = 0;
    /// Whether the task still waits for its program, so that ending it loses no work.
    [[nodiscard]] virtual bool is_preparing() const { return false; }
};

}  // namespace warren::worker
