// Which of a worker's queues a free slot goes to.
#pragma once

#include <cstddef>
#include <optional>
#include <vector>

namespace warren::worker {

enum class QueueOrder { fewest_running, as_given };

struct QueueLoad {
    /// On the broker.
    std::size_t waiting = 0;
    /// Those that this worker has.
    std::size_t running = 0;
};

/// How many of `tasks` each queue may deliver. Those for which no task waits are open to every queue.
/// Among equals, the queue at `turn` comes first.
inline std::vector<std::size_t> share_out(QueueOrder order, std::size_t tasks,
                                          const std::vector<QueueLoad>& loads, std::size_t turn) {
    std::vector<std::size_t> shares(loads.size());
    const auto busy = [&](std::size_t queue) { return loads[queue].running + shares[queue]; };
    for (; tasks > 0; --tasks) {
        std::optional<std::size_t> best;
        for (std::size_t step = 0; step < loads.size(); ++step) {
            const std::size_t queue = order == QueueOrder::as_given ? step : (turn + step) % loads.size();
            if (shares[queue] == loads[queue].waiting) continue;
            if (!best || (order == QueueOrder::fewest_running && busy(queue) < busy(*best))) best = queue;
        }
        if (!best) break;
        ++shares[*best];
    }
    for (std::size_t& share : shares) share += tasks;
    return shares;
}

}  // namespace warren::worker
