// How far submitting may run ahead of the results. The broker works harder for each message of a long
// queue, so while results stream in, it is best to send twice what keeps the workers and the network busy.
// Once they slow down, all may be sent.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>

namespace warren::submit {

class SendWindow {
public:
    using Duration = std::chrono::microseconds;

    static constexpr std::chrono::milliseconds period{100};

    /// A task has its result `after` it was sent, of which it `ran` for a part.
    void note_times(Duration after, Duration ran) {
        quickest_passage_ = std::clamp(after - ran, Duration::zero(), quickest_passage_);
        running_time_ += ran;
    }
    void count_result() { ++results_; }
    /// Call it once in each `period` while tasks are outstanding.
    void review() {
        const Duration needed = running_time_ + (quickest_passage_ + gathering) * results_;
        slow_periods_ = results_ < streaming ? slow_periods_ + 1 : 0;
        if (slow_periods_ == 0) limit_ = std::max(least, static_cast<std::size_t>(2 * needed / period));
        if (slow_periods_ > longest_pause) limit_ = SIZE_MAX;
        results_ = 0;
        running_time_ = {};
    }
    [[nodiscard]] std::size_t limit() const { return limit_; }

private:
    static constexpr std::size_t least = 500;
    static constexpr std::int64_t streaming = 100;
    /// In periods. The broker itself pauses now and then.
    static constexpr std::int64_t longest_pause = 2;
    /// What workers and the broker add when they send and store results in batches.
    static constexpr Duration gathering = std::chrono::milliseconds(15);

    std::int64_t results_ = 0;
    std::int64_t slow_periods_ = 0;
    Duration running_time_{};
    Duration quickest_passage_ = std::chrono::seconds(1);
    std::size_t limit_ = 2 * least;
};

}  // namespace warren::submit
