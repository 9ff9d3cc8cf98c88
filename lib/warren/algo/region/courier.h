// What one courier writes into its region's log.
//
// Any entry may be lost, with a connection or with the process. So the courier keeps no list of what it
// has sent. It compares its wishes (free or busy, a result to report, leaving) with the agreed state, and
// writes the difference. A lost entry, a lost connection and a restart thus all mend in the same way.
//
// It starts a job only once the state shows it as the holder, and finishes one only after the customer's
// answer is confirmed. Any entry renews its lease, and it writes an empty one if it has nothing to say.
#pragma once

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

private:
    enum class Membership { joining, joined, gone };

    [[nodiscard]] const Member* self(const State& state) const;
    [[nodiscard]] News::Kind end_of_job(const State& state) const;
    [[nodiscard]] bool result_pending() const { return job_ && result_; }
    void seek_work(const State& state, Time now, ParcelId fresh, std::vector<Operation>& operations);

    CourierSettings settings_;
    bool free_ = false;
    Membership membership_ = Membership::joining;
    std::optional<LeaveMode> leave_mode_;
    std::optional<std::string> earlier_loss_;

    std::optional<Job> job_;
    bool answered_ = false;
    std::optional<Finish> result_;

    Time last_written_{};
    /// Who is first in the line while an order waits, and since when.
    std::string awaited_;
    Time awaited_since_{};
};

}  // namespace warren::algo::region
