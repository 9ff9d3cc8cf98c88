#include "warren/amqp/watchdog.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace warren::amqp {
namespace {

using namespace std::chrono_literals;

constexpr io::Duration watchdog_period = 100ms;

}  // namespace

std::string out_of_reach(const Connection& connection) {
    return fmt::format("the broker at {} is out of reach", connection.address().text());
}

io::ExitCode code_of_trouble(const Connection& connection) {
    return connection.is_blocked() ? io::ExitCode::try_again : io::ExitCode::unreachable;
}

Watchdog::Limits Watchdog::Limits::of_status() {
    return {io::Clock::now() + 1s, 4s, 5s};
}

void Watchdog::start(Limits limits, OnTrouble on_trouble) {
    cancel();
    limits_ = limits;
    on_trouble_ = std::move(on_trouble);
    const io::Instant first = limits.deadline - limits.silence.value_or(0s);
    timer_.start_at(std::max(first, io::Clock::now() + watchdog_period), [this] { check(); });
}

void Watchdog::cancel() {
    if (!timer_.armed()) return;
    timer_.cancel();
    question_.close();
    silent_for_ = stalled_for_ = {};
}

void Watchdog::check() {
    timer_.start(watchdog_period, [this] { check(); });
    silent_for_ += watchdog_period;
    stalled_for_ += watchdog_period;
    if (const std::uint64_t received = connection_.messages_received();
        std::exchange(messages_, received) != received)
        stalled_for_ = {};
    if (limits_.silence && !question_.is_open()) ask();
    if (io::Clock::now() < limits_.deadline) return;
    // A copy, since it may start us anew or destroy us.
    if (const std::optional<std::string> why = trouble()) OnTrouble{on_trouble_}(*why);
}

void Watchdog::ask() {
    const auto on_answer = [this](const auto&...) {
        question_.close();
        silent_for_ = {};
    };
    question_ = connection_.open_channel(on_answer);
    question_.inspect_exchange("amq.direct", on_answer);
}

std::optional<std::string> Watchdog::trouble() const {
    const std::string broker = "the broker at " + connection_.address().text();
    if (const std::optional<std::string> alarm = connection_.alarm())
        return fmt::format("{} blocks publishers until its alarm clears: {}", broker, *alarm);
    if (limits_.silence && silent_for_ >= *limits_.silence)
        return connection_.is_open() ? broker + " does not answer" : out_of_reach(connection_);
    if (limits_.stall && stalled_for_ >= *limits_.stall) {
        return fmt::format(
            "{} has delivered nothing for {} (is a node down, or a client of that queue frozen?)", broker,
            io::format_duration(*limits_.stall));
    }
    return std::nullopt;
}

}  // namespace warren::amqp
