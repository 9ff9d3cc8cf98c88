// Clocks, and durations as people write them.
#pragma once

#include <chrono>
#include <string>
#include <string_view>

namespace warren::io {

using Duration = std::chrono::nanoseconds;

/// Never jumps, is the same in all processes of a machine, and counts time spent suspended.
struct Clock {
    using duration = Duration;
    using rep = duration::rep;
    using period = duration::period;
    using time_point = std::chrono::time_point<Clock>;
    static constexpr bool is_steady = true;
    static time_point now();
};
using Instant = Clock::time_point;
using WallTime = std::chrono::system_clock::time_point;

/// "10" (seconds), "0.5", "250ms", "5m", "2h", "1d"; at most ten years. Throws BadValue.
Duration parse_duration(std::string_view text);
std::string format_duration(Duration duration);

/// RFC 3339 in UTC, to the millisecond.
std::string format_time(WallTime time);

/// Delays that double from `first` up to `longest`, each shortened by a random part of its half.
class Backoff {
public:
    Backoff(Duration first, Duration longest) : first_(first), longest_(longest), next_(first) {}
    Duration next();
    void reset() { next_ = first_; }

private:
    Duration first_;
    Duration longest_;
    Duration next_;
};

}  // namespace warren::io
