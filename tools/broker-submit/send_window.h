// How far submitting may run ahead of the results. The broker works harder for each message of a long
// queue, so while results stream in, a short supply is better. Once they slow down, all may be sent.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <utility>

namespace warren::submit {

class SendWindow {
public:
    static constexpr std::chrono::milliseconds period{100};

    void count_result() { ++results_; }
    /// Call it once in each `period` while tasks are outstanding.
    void review() {
        const std::size_t results = std::exchange(results_, 0);
        limit_ = results < streaming ? SIZE_MAX : std::max(least, results * 2);
    }
    [[nodiscard]] std::size_t limit() const { return limit_; }

private:
    static constexpr std::size_t least = 2000;
    static constexpr std::size_t streaming = 100;

    std::size_t results_ = 0;
    std::size_t limit_ = least;
};

}  // namespace warren::submit
