// How a user's command ended, and whose fault that is. The worker, the courier, the election and the
// lock all decide what follows from this, and none of them from an exit status.
#pragma once

#include <optional>
#include <string>
#include <variant>

namespace warren::algo {

struct Succeeded {};
/// The work itself has failed, and would on any machine.
struct TaskFault {
    std::string reason;
};
/// This machine could not do the work. Another might.
struct HostFault {
    std::string reason;
};
/// It was ended from outside, which says nothing about the work.
struct Interrupted {
    enum class By { request, deadline, lost_guard };
    By by = By::request;
};

using Outcome = std::variant<Succeeded, TaskFault, HostFault, Interrupted>;

/// The reason of a fault, whoever's it is.
inline std::optional<std::string> fault_reason(const Outcome& outcome) {
    if (const auto* fault = std::get_if<TaskFault>(&outcome)) return fault->reason;
    if (const auto* fault = std::get_if<HostFault>(&outcome)) return fault->reason;
    return std::nullopt;
}

inline bool is_interrupted(const Outcome& outcome, Interrupted::By by) {
    const auto* interrupted = std::get_if<Interrupted>(&outcome);
    return interrupted != nullptr && interrupted->by == by;
}

}  // namespace warren::algo
