// What one courier writes into its region's log.
//
// Any entry may be lost, with a connection or with the process. So the courier keeps no list of what it
// has sent. It compares its wishes (free or busy, a result to report, leaving) with the agreed state, and
// writes the difference. A lost entry, a lost connection and a restart thus all mend in the same way.
//
// It starts a job only once the state shows it as the holder, and finishes one only after the customer's
// answer is confirmed. Any entry renews its lease, and it writes an empty one if it has nothing to say.
//
// It pauses after a job that went wrong, leaves an order to a courier with better chances (see choice.h),
// and fails, without starting it, one that has cost too many couriers.
#pragma once

#include "warren/algo/health.h"
#include "warren/algo/region/state.h"

namespace warren::algo::region {

struct CourierSettings {
    std::string name;
    Incarnation incarnation = Incarnation::none;
    KeyId key_id{};
    Time lease = std::chrono::seconds(30);
    std::uint32_t max_attempts = 3;
    /// How long each courier ahead in the line may take to claim.
    Time timeout = std::chrono::milliseconds(250);
};

class Courier {
public:
    enum class LeaveMode { give_job_back, keep_job };

    struct News {
        enum class Kind {
            joined,
            started,  ///< see `job`; the courier is busy until `set_free`
            delivered,
            returned,    ///< as we asked
            revoked,     ///< against our will
            gave_up,     ///< on an order that keeps losing its couriers
            superseded,  ///< another process has our name
            left,
        };
        Kind kind;
        std::string id;
    };

    explicit Courier(CourierSettings settings) : settings_(std::move(settings)) {}

    void set_free(bool free) { free_ = free; }
    /// The first result on a job stands.
    void finish(JobResult result, std::string reason = {});
    /// The customer's exchange has the key. Until then, the job must not be finished.
    void answered(ParcelId parcel_id);
    void leave(LeaveMode leave_mode) { leave_mode_ = leave_mode; }

    /// These two are called in turn, and only when none of our entries is on its way.
    std::vector<News> observe(const State& state);
    /// The operations of the next entry, if one is due. `fresh` is a parcel id that was never used.
    std::optional<std::vector<Operation>> decide(const State& state, Time now, ParcelId fresh);

    [[nodiscard]] const std::optional<Job>& job() const { return job_; }
    [[nodiscard]] const CourierSettings& settings() const { return settings_; }
    /// For each entry that it writes.
    [[nodiscard]] Standing standing() const;
    [[nodiscard]] const HealthMonitor& health() const { return health_; }

private:
    enum class Membership { joining, joined, gone };

    [[nodiscard]] const Member* self(const State& state) const;
    [[nodiscard]] News::Kind end_of_job(const State& state) const;
    [[nodiscard]] bool result_pending() const { return job_ && result_; }
    [[nodiscard]] std::uint32_t most_losses() const;
    [[nodiscard]] bool is_resting(const State& state, Time now) const;
    [[nodiscard]] bool may_join(const Member* former, Time now);
    /// Starts the job that the state gives us, or decides what else becomes of it.
    void consider(const State& state, const Job& held, bool arriving, std::vector<News>& news);
    void seek_work(const State& state, Time now, ParcelId fresh, std::vector<Operation>& operations);

    CourierSettings settings_;
    bool free_ = false;
    Membership membership_ = Membership::joining;
    std::optional<LeaveMode> leave_mode_;
    std::optional<std::string> earlier_loss_;

    std::optional<Job> job_;
    bool answered_ = false;
    std::optional<Finish> result_;
    /// How we end a job that we never started.
    std::optional<Finish> refusal_;

    /// One bad order has three attempts, unless the user says otherwise.
    HealthMonitor health_{3};
    bool rest_due_ = false;
    std::optional<Time> resting_since_;
    std::optional<Time> arrived_at_;

    Time last_written_{};
    /// Who is first in the line while an order waits, and since when.
    std::string awaited_;
    Time awaited_since_{};
};

}  // namespace warren::algo::region
