// Runs the operator's check again and again, one run at a time, under a guard of its own.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "warren/io/process/guard.h"

namespace warren::probe {

struct CheckOptions {
    /// For sh -c.
    std::string command;
    io::Duration every{};
};

struct CheckFailure {
    std::string why;
    /// The last line that it wrote. It may hold anything, so it stays on this machine.
    std::string output;
};

class HealthCheck {
public:
    struct Handlers {
        /// A run begins. Returns its additions to the environment.
        std::function<std::vector<std::string>()> on_begin;
        std::function<void(const std::optional<CheckFailure>&)> on_end;
    };

    /// Forks the guard, so make it early. The first run is on the loop's first turn.
    HealthCheck(io::Loop& loop, CheckOptions options, Handlers handlers);

    /// Brings the next run forward, if it is further off.
    void run_within(io::Duration delay);
    /// No handler runs after this call.
    void stop();

private:
    void schedule();
    void begin();
    void read_output();
    void end(const io::Exit& exit);
    [[nodiscard]] io::Duration timeout() const;

    io::Loop& loop_;
    CheckOptions options_;
    Handlers handlers_;
    io::Guard guard_;
    io::Timer timer_;
    io::Instant next_run_;
    io::Fd pipe_;
    std::optional<io::FdWatch> readable_;
    std::string output_;
};

}  // namespace warren::probe
