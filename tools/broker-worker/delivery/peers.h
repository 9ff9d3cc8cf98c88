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
    /// Whether one could start a task of so many slots now.
    std::optional<bool> has_one_with_room(const std::string& queue, std::size_t slots);
    /// For how long the rolls have shown none that could ever run such a task.
    io::Duration time_without_one_for(const std::string& queue, std::size_t slots);

private:
    /// Of those that did not answer we assume the best, and that they expect nothing.
    enum class Unknown { counts, does_not_count };
    struct View {
        task::Roll roll;
        std::optional<io::Instant> taken;
        std::optional<task::RollCall> call;
        /// The slots of the largest, and since when every roll has said so.
        std::size_t most_slots = 0;
        io::Instant most_slots_since;
    };

    /// Calls the roll if the latest is too old.
    View& view_of(const std::string& queue);
    static void take(View& view, task::Roll roll);
    std::optional<bool> has_one(const std::string& queue, Unknown unknown,
                                const std::function<bool(const task::WorkerReport&)>& fits);

    io::Loop& loop_;
    amqp::Connection& connection_;
    std::string own_id_;
    io::Callback on_change_;
    std::map<std::string, View> views_;
};

}  // namespace warren::worker
