// Takes a batch's expired tasks out of their queues. A worker would not run them, but it may be long until
// one gets to them, and their submitter is waiting.
#pragma once

#include <map>

#include "control/sweep.h"

namespace warren::submit {

class ExpiryWatch {
public:
    struct Handlers {
        /// The queues with a task that has no result, and has expired between these times.
        std::function<std::set<std::string>(io::WallTime after, io::WallTime until)> queues_between;
        std::function<bool(const task::Task&)> is_ours;
        io::Callback on_idle;
    };

    ExpiryWatch(io::Loop& loop, amqp::Connection& connection, Handlers handlers)
        : loop_(loop), connection_(connection), handlers_(std::move(handlers)), timer_(loop) {}

    /// For each task that the broker has confirmed.
    void note(io::WallTime expires);
    /// To leave now might double other clients' tasks.
    [[nodiscard]] bool is_sweeping() const { return sweep_.has_value(); }
    void on_lost();

private:
    void wait();
    void check();
    void sweep_next();

    io::Loop& loop_;
    amqp::Connection& connection_;
    Handlers handlers_;
    /// The first and the last time at which a task expires that no sweep has looked for.
    std::optional<std::pair<io::WallTime, io::WallTime>> unchecked_;
    std::set<std::string> queues_;
    bool is_checking_ = false;
    io::Instant check_began_;
    io::Instant next_check_;
    io::Timer timer_;
    std::optional<Sweep> sweep_;
};

}  // namespace warren::submit
