#include "warren/io/base/progress.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>

#include "warren/io/base/environment.h"
#include "warren/io/base/standard_error.h"

namespace warren::io {
namespace {

constexpr std::size_t bar_width = 20;
constexpr Duration redraw_period = std::chrono::milliseconds(100);
constexpr std::string_view erase_line = "\r\x1b[K";

std::atomic<bool> bar_is_drawn = false;

}  // namespace

bool Progress::has_terminal() {
    return tcgetpgrp(STDERR_FILENO) == getpgrp() && environment("TERM") != "dumb";
}

void Progress::show(const State& state) {
    const Instant now = Clock::now();
    if (now - drawn_at_ < redraw_period) return;
    drawn_at_ = now;
    if (!has_terminal()) return;
    winsize size{};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &size);
    const std::size_t columns = size.ws_col > 1 ? size.ws_col - 1U : 79U;
    decorate_standard_error(
        fmt::format("{}{}\r", erase_line, line(state, now - started_).substr(0, columns)));
    bar_is_drawn = true;
}

void Progress::erase() {
    if (bar_is_drawn.exchange(false)) write_standard_error(erase_line);
}

std::string Progress::line(const State& state, Duration elapsed) const {
    const std::uint64_t done = std::min(state.done, state.total);
    const double rate = static_cast<double>(done) / std::chrono::duration<double>(elapsed).count();
    std::string eta = "?";
    if (state.total_is_final && done > 0) {
        const auto seconds = static_cast<std::uint64_t>(static_cast<double>(state.total - done) / rate);
        eta = fmt::format("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    }
    const std::string bar(state.total == 0 ? 0 : bar_width * done / state.total, '#');
    return fmt::format("[{:<{}}] {}/{}{} {}  {:.1f}/s  ETA {}  {}", bar, bar_width, done, state.total,
                       state.total_is_final ? "" : "+", unit_, rate, eta, state.remark);
}

}  // namespace warren::io
