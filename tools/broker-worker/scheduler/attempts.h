// Counts how often a task was started by a worker that then died, so that one which kills its workers
// is given up, and those that only ran or waited beside it are not.
//
// The broker says only "redelivered", also of tasks that never started. So a first attempt costs
// nothing, each later one is written on the task before it starts, and the last starts alone. If it
// runs long it gets company, and then proves nothing: it is tried again, up to twice the limit in all.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <optional>

namespace warren::worker {

/// A reading of a steady clock.
using Time = std::chrono::nanoseconds;

/// One delivery of one task to this worker.
enum class JobId : std::int64_t {};

enum class Isolation { shared, alone };

/// What is written on a task: its attempts so far, and how the latest one ran.
struct Attempts {
    std::uint32_t started = 0;
    Isolation isolation = Isolation::shared;

    bool operator==(const Attempts&) const = default;
};

/// The attempts that a delivery has behind it.
constexpr Attempts attempts_before(std::optional<Attempts> written, bool redelivered) {
    return written.value_or(Attempts{.started = redelivered ? 1U : 0U});
}

/// A first attempt is never the last, since nobody has seen it start.
constexpr bool is_last(Attempts attempt, std::uint32_t max_attempts) {
    return attempt.started >= std::max(max_attempts, 2U);
}

/// Null if the task is to be given up.
constexpr std::optional<Attempts> next_attempt(Attempts before, std::uint32_t max_attempts) {
    if (before.started >= max_attempts && before.isolation == Isolation::alone) return std::nullopt;
    if (is_last({before.started / 2}, max_attempts)) return std::nullopt;
    const std::uint32_t number = before.started + 1;
    return Attempts{number, is_last({number}, max_attempts) ? Isolation::alone : Isolation::shared};
}

constexpr bool must_be_recorded_first(Attempts attempt) {
    return attempt.started > 1;
}

}  // namespace warren::worker
