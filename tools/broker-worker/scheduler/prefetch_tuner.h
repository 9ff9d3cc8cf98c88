// How many tasks to fetch ahead for each slot. Short tasks need a supply to hide the broker's round
// trip; long ones must stay in the queue, where any free worker can take them.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>

namespace warren::worker {

class PrefetchTuner {
public:
    using Duration = std::chrono::nanoseconds;

    static constexpr Duration nearby_supply = std::chrono::milliseconds(40);
    static constexpr std::size_t most_nearby_tasks = 1024;
    static constexpr std::size_t most_bytes = std::size_t{4} << 20U;

    explicit PrefetchTuner(std::size_t slots) : slots_(slots) {}

    /// A task's place is free again two round trips after it was sent, and the depth may lag behind the
    /// ideal.
    void set_round_trip(Duration round_trip) {
        supply_ = nearby_supply + 4 * std::min(round_trip, longest_round_trip);
    }
    /// For how long the tasks that are fetched ahead keep a slot busy.
    [[nodiscard]] Duration supply() const { return supply_; }

    void finished(Duration took, std::size_t bytes) {
        mean_time_ += (took - mean_time_) / 4;
        mean_bytes_ = std::max(bytes, mean_bytes_ - mean_bytes_ / 4);
        tune();
    }

    /// A large task ends a deep supply at once, not only when it has run.
    void arrived(std::size_t bytes) {
        if (bytes <= mean_bytes_) return;
        mean_bytes_ = bytes;
        tune();
    }

    /// Tasks had to wait, so those running are not short.
    void stalled() {
        mean_time_ = supply_;
        mean_bytes_ = 0;
        depth_ = 1;
    }

    /// 1 is no task beyond those that run.
    [[nodiscard]] std::size_t depth() const { return depth_; }

private:
    static constexpr Duration longest_round_trip = std::chrono::milliseconds(250);

    void tune() {
        const auto by_time = static_cast<std::size_t>(supply_ / std::max(mean_time_, Duration(1)));
        const std::size_t most_tasks = most_nearby_tasks * static_cast<std::size_t>(supply_ / nearby_supply);
        const std::size_t by_memory =
            std::min(most_tasks, most_bytes / std::max<std::size_t>(mean_bytes_, 1)) / slots_;
        const std::size_t ideal = std::max<std::size_t>(std::min(by_time, by_memory), 1);
        // A change costs a new subscription, so small ones are not worth it.
        if (ideal * 2 >= depth_ * 3 || ideal * 8 <= depth_ || ideal == 1) depth_ = ideal;
    }

    std::size_t slots_;
    Duration supply_ = nearby_supply;
    Duration mean_time_ = nearby_supply;
    std::size_t mean_bytes_ = 0;
    std::size_t depth_ = 1;
};

}  // namespace warren::worker
