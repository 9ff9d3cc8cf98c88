#include "warren/algo/lock/conditions.h"

#include <algorithm>

namespace warren::algo::locks {

std::vector<Wakeup> match_signals(const std::vector<Signal>& signals, std::vector<Wait> waits) {
    std::sort(waits.begin(), waits.end(), [](const Wait& a, const Wait& b) { return a.wait_id < b.wait_id; });
    std::vector<std::uint32_t> used(signals.size());
    std::vector<Wakeup> wakeups;
    for (const Wait& wait : waits) {
        for (std::size_t index = 0; index < signals.size(); ++index) {
            const Signal& signal = signals[index];
            if (used[index] < signal.count && wait.wait_id < signal.token &&
                signal.condition == wait.condition) {
                ++used[index];
                wakeups.push_back({wait.wait_id, index});
                break;
            }
        }
    }
    return wakeups;
}

std::vector<Signal> needed_signals(std::vector<Signal> signals, std::vector<Wait> waits) {
    const std::vector<Wakeup> wakeups = match_signals(signals, std::move(waits));
    for (Signal& signal : signals) signal.count = 0;
    for (const Wakeup& wakeup : wakeups) ++signals[wakeup.signal].count;
    std::erase_if(signals, [](const Signal& signal) { return signal.count == 0; });
    return signals;
}

}  // namespace warren::algo::locks
