// Whether a node is fit to run the command, from what its check and the command have done.
//
// Two things make it unfit, and neither at the first sign, so that a hiccup moves nothing.
//
//   - Its check fails several times in a row. It cannot lead until the check passes again.
//   - The command keeps failing here. The node gives it up, and is then chosen only when no other is
//     left. Time alone does not mend that: the node would take a working command back just to try.
#pragma once

#include <optional>
#include <string>

#include "warren/algo/mesh/message.h"

namespace warren::algo::mesh {

struct Condition {
    NodeHealth health = NodeHealth::healthy;
    /// How often it has given the command up since that last ran steadily.
    std::uint32_t give_ups = 0;
    /// The latest failure, of the check or else of the command.
    std::string trouble;
};

class Fitness {
public:
    enum class Check : std::uint8_t { none, periodic };

    static constexpr int failed_checks_to_fall = 3;
    static constexpr int passed_checks_to_rise = 2;
    static constexpr int failed_runs_to_give_up = 3;
    /// A command counts as up once it is this old and has passed a check.
    static constexpr Millis start_time{1000};
    /// A run of this length clears the failures before it.
    static constexpr Millis steady_time{60'000};

    explicit Fitness(Check check);

    void check_began() { checks_this_run_ = started_.has_value(); }
    void check_passed(Millis now);
    void check_failed(const std::string& why, Millis now);

    void command_started(Millis now);
    /// It ended by itself, which a daemon should not.
    void command_failed(const std::string& why, Millis now);
    /// It was told to.
    void command_stopped() { started_.reset(); }

    [[nodiscard]] Condition condition() const;
    [[nodiscard]] Activity activity(Millis now) const;

private:
    void forgive_if_steady(Millis now);

    Check check_;
    NodeHealth health_;
    /// Checks in a row whose result differs from `health_`.
    int contrary_checks_ = 0;
    std::string check_trouble_;

    std::optional<Millis> started_;
    /// The check under way began after this run did.
    bool checks_this_run_ = false;
    bool run_passed_check_ = false;
    int failed_runs_ = 0;
    std::uint32_t give_ups_ = 0;
    std::string command_trouble_;
};

}  // namespace warren::algo::mesh
