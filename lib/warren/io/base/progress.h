// A progress bar with rate and ETA on standard error, if that is our terminal. One at a time.
#pragma once

#include <cstdint>
#include <string>

#include "warren/io/base/clock.h"

namespace warren::io {

class Progress {
public:
    struct State {
        std::uint64_t done = 0;
        std::uint64_t total = 0;
        /// While more may be added there is no ETA.
        bool total_is_final = true;
        std::string remark;
    };

    /// `unit` names what is counted: "tasks", "MiB".
    explicit Progress(std::string unit) : unit_(std::move(unit)) {}
    Progress(const Progress&) = delete;
    ~Progress() { erase(); }

    [[nodiscard]] static bool has_terminal();
    /// Draws at most ten times a second.
    void show(const State& state);
    /// Makes room for another line; the next `show` draws the bar again.
    static void erase();

    [[nodiscard]] std::string line(const State& state, Duration elapsed) const;

private:
    std::string unit_;
    Instant started_ = Clock::now();
    Instant drawn_at_ = started_;
};

}  // namespace warren::io
