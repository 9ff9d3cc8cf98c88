// How fast a machine may take work, by how its latest commands have ended.
//
// A machine that fails at once is always free, so it would get most of the work. It therefore pauses
// between tasks, for longer after each failure. But the failures may be the work's own, and then all
// machines see them. So the pauses are long only while some other machine is well.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <utility>

#include "warren/algo/outcome.h"

namespace warren::algo {

enum class Health {
    well = 0,
    failing = 1,  ///< its commands keep failing quickly
    broken = 2,   ///< it could not start its latest command
};

class HealthMonitor {
public:
    using Duration = std::chrono::nanoseconds;
    enum class Others { some_are_well, none_is_well };

    static constexpr Duration quick = std::chrono::seconds(2);

    /// It is failing after more quick failures in a row than this, until a success shows that to be too few.
    explicit HealthMonitor(std::uint64_t tolerated = 4) : tolerated_(tolerated) {}

    void note(const Outcome& outcome, Duration took) {
        if (std::holds_alternative<Interrupted>(outcome)) return;
        const bool was_broken = std::exchange(is_broken_, std::holds_alternative<HostFault>(outcome));
        if (was_broken != is_broken_) streak_ = 0;
        if (is_broken_ || (std::holds_alternative<TaskFault>(outcome) && took < quick)) {
            ++streak_;
            return;
        }
        // Work that often fails has long streaks by chance, and a success shows how long.
        if (std::holds_alternative<Succeeded>(outcome))
            tolerated_ = std::clamp(streak_ * 4, tolerated_, most_tolerated);
        streak_ = 0;
    }

    [[nodiscard]] Health health() const {
        if (is_broken_) return Health::broken;
        return streak_ > tolerated_ ? Health::failing : Health::well;
    }
    [[nodiscard]] std::uint64_t streak() const { return streak_; }

    /// From the end of one command to the start of the next.
    [[nodiscard]] Duration pause(Others others) const {
        using namespace std::chrono_literals;
        if (health() == Health::well) return {};
        if (others == Others::none_is_well) return 100ms;
        const std::uint64_t doublings =
            std::min<std::uint64_t>(streak_ - (is_broken_ ? 1 : tolerated_ + 1), 7);
        return std::min<Duration>((is_broken_ ? 1000ms : 250ms) * (1U << doublings), 30s);
    }

private:
    static constexpr std::uint64_t most_tolerated = 200;

    std::uint64_t tolerated_;
    /// Of quick failures, or of failed starts.
    std::uint64_t streak_ = 0;
    bool is_broken_ = false;
};

}  // namespace warren::algo
