// Decides which tasks of one work queue the broker has lost. It tells nobody when it drops a message.
//
// A task with no result is in its queue or with a worker. Workers say which they have, but the queue gives
// only a count. So if more tasks are unaccounted for than wait there, the rest are lost, and since policies
// drop from the head, those are the oldest. A check is no snapshot, and a task that moves can slip through
// one. So a task must be missed by several in a row.
#pragma once

#include <algorithm>
#include <unordered_map>
#include <utility>
#include <vector>

#include "warren/task/protocol.h"

namespace warren::submit {

class LossDetector {
public:
    static constexpr int checks_needed = 3;

    /// `unaccounted`: oldest first, those that were submitted before the check, had no result after it, and
    /// that no worker has. `waiting`: the most that the queues held during it. Returns the lost ones.
    std::vector<task::Key> note_check(const std::vector<task::Key>& unaccounted, std::size_t waiting) {
        const auto earlier = std::exchange(misses_, {});
        std::vector<task::Key> lost;
        for (std::size_t index = 0; index + waiting < unaccounted.size(); ++index) {
            const auto found = earlier.find(unaccounted[index]);
            const int misses = 1 + (found == earlier.end() ? 0 : found->second);
            if (misses < checks_needed) {
                misses_.emplace(unaccounted[index], misses);
            } else {
                lost.push_back(unaccounted[index]);
            }
        }
        return lost;
    }

    /// After a check that could not account for every worker.
    void start_over() { misses_.clear(); }
    [[nodiscard]] bool has_suspects() const { return !misses_.empty(); }

private:
    std::unordered_map<task::Key, int> misses_;
};

}  // namespace warren::submit
