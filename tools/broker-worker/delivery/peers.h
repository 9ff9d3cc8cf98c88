// What the other workers of a queue can do, from a roll call that is made only when it is needed.
#pragma once

#include <map>

#include "warren/task/roll_call.h"

namespace warren::worker {

/// Each question is answered with null while the latest roll is too old, and `on_change` then follows.
class Peers {
public:
    Peers(io::Loop& loop, amqp::Connection& connection, std::string own_id, io::Callback on_change)
        : loop_(loop),
          connection_(connection),
          own_id_(std::move(own_id)),
          on_change_(std::move(on_change)) {}

    /// Whether there is one that has not failed the task, and is no worse off than we are.
    std::optional<bool> has_one_for(const std::string& queue, const task::Task& task, algo::Health ours);
    std::optional<bool> has_one_healthier(const std::string& queue, algo::Health ours);
    std::optional<bool> has_one_expecting_retry(const std::string& queue);

private:
    /// Of those that did not answer we assume the best, and that they expect nothing.
    enum class Unknown { counts, does_not_count };
    struct View {
        task::Roll roll;
        std::optional<io::Instant> taken;
        std::optional<task::RollCall> call;
    };

    std::optional<bool> has_one(const std::string& queue, Unknown unknown,
                                const std::function<bool(const task::WorkerReport&)>& fits);

    io::Loop& loop_;
    amqp::Connection& connection_;
    std::string own_id_;
    io::Callback on_change_;
    std::map<std::string, View> views_;
};

}  // namespace warren::worker
