#include "warren/io/base/clock.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstring>
#include <ctime>

#include "warren/io/base/bytes.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"

namespace warren::io {
namespace {

struct TimeUnit {
    std::string_view suffix;
    Duration length;
};
constexpr std::array<TimeUnit, 5> time_units{{{"d", std::chrono::hours(24)},
                                              {"h", std::chrono::hours(1)},
                                              {"m", std::chrono::minutes(1)},
                                              {"s", std::chrono::seconds(1)},
                                              {"ms", std::chrono::milliseconds(1)}}};
constexpr Duration longest_duration = std::chrono::hours(24 * 3660);

}  // namespace

Clock::time_point Clock::now() {
    timespec now{};
    clock_gettime(CLOCK_BOOTTIME, &now);
    return time_point(std::chrono::seconds(now.tv_sec) + Duration(now.tv_nsec));
}

Duration parse_duration(std::string_view text) {
    const std::string_view whole = trim(text);
    double count = 0;
    const auto [end, error] = std::from_chars(whole.data(), whole.data() + whole.size(), count);
    const std::string suffix = ascii_lower(trim(whole.substr(static_cast<std::size_t>(end - whole.data()))));
    const auto* unit = std::find_if(time_units.begin(), time_units.end(), [&](const TimeUnit& known) {
        return known.suffix == (suffix.empty() ? "s" : suffix);
    });
    if (error != std::errc() || unit == time_units.end() || !(count >= 0)) {
        throw BadValue(
            fmt::format("{} is not a duration; write 10 (seconds), 0.5, 250ms, 5m or 2h", quote(text)));
    }
    const double nanoseconds = count * static_cast<double>(unit->length.count());
    if (nanoseconds > static_cast<double>(longest_duration.count())) {
        throw BadValue(fmt::format("{} is longer than ten years", quote(text)));
    }
    return Duration(std::llround(nanoseconds));
}

std::string format_duration(Duration duration) {
    for (const TimeUnit& unit : time_units) {
        if (duration >= unit.length && duration % unit.length == Duration::zero()) {
            return fmt::format("{}{}", duration / unit.length, unit.suffix);
        }
    }
    return fmt::format("{:g}s", std::chrono::duration<double>(duration).count());
}

std::string format_time(WallTime time) {
    const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
    const std::time_t since_epoch = seconds.time_since_epoch().count();
    std::tm parts{};
    gmtime_r(&since_epoch, &parts);
    return fmt::format("{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:03}Z", parts.tm_year + 1900, parts.tm_mon + 1,
                       parts.tm_mday, parts.tm_hour, parts.tm_min, parts.tm_sec,
                       (time - seconds) / std::chrono::milliseconds(1));
}

Duration Backoff::next() {
    const Duration full = next_;
    next_ = std::min(next_ * 2, longest_);
    const auto chance = static_cast<unsigned char>(random_bytes(1).front());
    return full - full / 512 * chance;
}

}  // namespace warren::io
