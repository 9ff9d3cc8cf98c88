// The duties that all writers of a region's log share, since none of them is in charge and any may die.
//
//   - Expiring a courier that has been silent for its lease. Silence counts only while our own entries
//     come back promptly, so an outage of the broker costs nobody a job.
//   - Sending notices to customers. Each has a writer that goes first, and the others wait a little.
//   - Writing a checkpoint before the log's retention can drop the last one. The log picks who does.
//
// Two writers may do the same duty. That is harmless: the state ignores the second, and answers may repeat.
#pragma once

#include <set>

#include "warren/algo/region/replica.h"

namespace warren::algo::region {

struct MaintenanceSettings {
    /// A checkpoint is due once the log has grown by this, and by the size of the state.
    std::size_t least_growth = std::size_t{64} << 10U;
    /// No orders are written while a checkpoint is overdue by this much.
    std::size_t most_overdue = std::size_t{2} << 20U;
    /// How long another writer may take over its checkpoint or its notice.
    Time timeout = std::chrono::seconds(3);
    /// A slower round trip means that the broker stalled, and that silence proves nothing.
    Time stall = std::chrono::seconds(1);
    /// Receipts wait this long for an entry to ride on.
    Time receipt_delay = std::chrono::milliseconds(200);
};

class Maintenance {
public:
    explicit Maintenance(MaintenanceSettings settings = {}) : settings_(settings) {}

    /// We were away, or the log was: every wait starts again.
    void reset();
    /// Our own entry has come back.
    void returned(Time written, Time now);

    /// The notices to send now. Each is named once; report it with `sent`.
    std::vector<std::uint64_t> due_notices(const Replica& replica, Time now);
    void sent(std::uint64_t notice, Time now);

    /// Adds our operations to those of the next entry, and begins one if they cannot wait.
    void contribute(const Replica& replica, Time now, std::optional<std::vector<Operation>>& entry);
    [[nodiscard]] static bool owes_checkpoint(const Replica& replica);
    [[nodiscard]] bool admits_orders(const Replica& replica) const;
    /// Whether our copy of the state was the latest a moment ago. Else an order that it shows as open, or
    /// not at all, may have ended and left the window, and to place it would deliver it again.
    [[nodiscard]] bool is_current(Time now) const {
        return last_return_ && now - last_written_ <= 2 * settings_.stall;
    }
    /// Nothing of ours is left for others to do.
    [[nodiscard]] bool idle() const { return sending_.empty() && receipts_.empty(); }
    /// Receipts wait no longer.
    void hurry() { settings_.receipt_delay = {}; }

private:
    /// Since when a counter has had its value.
    struct Stopwatch {
        Time unchanged_for(std::uint64_t value, Time now);

        std::optional<std::uint64_t> last;
        Time since{};
    };

    bool expire_silent(const State& state, Time now, std::vector<Operation>& operations);
    [[nodiscard]] std::uint64_t overdue(const Replica& replica) const;

    MaintenanceSettings settings_;
    std::map<std::string, Stopwatch, std::less<>> silences_;
    Stopwatch round_;
    std::optional<Time> last_return_;
    /// When the entry that came back last was written.
    Time last_written_{};
    std::map<std::uint64_t, Time> notices_seen_;
    std::set<std::uint64_t> sending_;
    std::vector<std::uint64_t> receipts_;
    Time oldest_receipt_{};
};

}  // namespace warren::algo::region
