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
    std::size_t max_output = std::size_t{64} << 20U;
};

struct Assignment {
    /// Valid until `on_end`.
    const task::Task* task = nullptr;
    std::uint32_t attempt = 0;
    std::function<void(task::Status)> on_status;
    /// Comes once, and never from inside `run`. The result means nothing if the task was Interrupted.
    /// The caller fills in its id, attempt, host, time and ticket.
    std::function<void(const algo::Outcome&, task::Result)> on_end;
};

class Runner {
public:
    virtual ~Runner() = default;

    virtual void run(Assignment assignment) = 0;
    /// Ends the task that runs with TERM, then KILL; a second call sends KILL at once.
    virtual void abort() = 0;
    /// Whether the task still waits for its program, so that ending it loses no work.
    [[nodiscard]] virtual bool is_preparing() const { return false; }
};

}  // namespace warren::worker
