// The leases in one holding queue: the tasks that stay this worker's while it has no connection.
//
// The broker takes back a delivery when its connection ends. So a long task is swapped for a copy in a
// queue that only we consume. That queue keeps an unacknowledged copy for good. Any other it moves to the
// work queue once `length` has passed since it was published, and no sooner. Until then, a worker that
// connects again gets its copies back, and nobody else has seen them.
//
// To renew, we publish a fresh copy, receive it, and acknowledge the one before. That acknowledgement may
// be lost with the connection, so the lease counts from the older of the two. The next renewal takes the
// same channel, and so proves that it has arrived.
//
// There is no I/O here; HoldingQueue is the driver.
#pragma once

#include <map>
#include <variant>
#include <vector>

#include "scheduler/attempts.h"

namespace warren::worker {

namespace lease {

/// The delivery of a copy. It ends with its channel.
enum class Receipt : std::uint64_t {};

/// Answer with `arrived`, which gets `stamp` back.
struct Publish {
    JobId job;
    Time stamp;
};
struct Acknowledge {
    Receipt receipt;
};
/// The job's command must be dead by then. After the first, the work queue's delivery is to be acknowledged.
struct Deadline {
    JobId job;
    Time until;
};
/// The copy that `store` asked for is the one that a crash would return.
struct Stored {
    JobId job;
};
/// Publish the task to its work queue, and then `release` it.
struct Return {
    JobId job;
};
/// It was to be returned, but the broker has moved it already. It is released.
struct Moved {
    JobId job;
};
/// The broker has not kept the copy of a job that still runs.
struct Broken {
    JobId job;
};

using Effect = std::variant<Publish, Acknowledge, Deadline, Stored, Return, Moved, Broken>;

}  // namespace lease

class Leases {
public:
    struct Settings {
        Time length;
        Time renew;
    };
    /// Under a resource alarm nothing can be renewed, but neither can any worker start a second attempt.
    enum class Publishing { works, is_blocked };

    explicit Leases(Settings settings) : settings_(settings) {}

    /// Takes a lease on the job, or renews it early because what is written on the task has changed.
    void store(JobId job) { leases_[job].wants_copy = true; }
    /// For a job that has had a Deadline. Return or Moved follows.
    void give_back(JobId job);
    /// The same for a job that is being published already, so that Return follows only a lost channel.
    void note_returning(JobId job) { leases_.at(job).fate = Lease::Fate::returning; }
    /// Does nothing for an unknown job.
    void release(JobId job);

    void arrived(JobId job, Time stamp, lease::Receipt receipt);
    /// Nothing waits in the queue, and either we are its only consumer or `awaits_copies` is false.
    void recovered(Time now);
    void disconnected();
    /// Due after any of the above, and every so often.
    void tick(Time now, Publishing publishing);
    std::vector<lease::Effect> take_effects();

    /// Those that would be lost with the queue.
    [[nodiscard]] std::vector<JobId> jobs() const;
    /// Whether any copy may still wait for us.
    [[nodiscard]] bool has_any_left(Time now) const;
    /// Whether one has yet to come back that has not expired.
    [[nodiscard]] bool awaits_copies(Time now) const;
    /// The broker may be moving a copy to the work queue, which it drops if this queue is deleted.
    [[nodiscard]] bool may_have_expired() const { return may_have_expired_; }

private:
    struct Lease {
        enum class Fate { kept, to_return, returning };

        /// The stamp of the latest copy that has arrived, and of the oldest that may still exist.
        std::optional<Time> latest;
        Time oldest{};
        std::optional<lease::Receipt> receipt;
        std::optional<Time> awaited;
        /// As last announced.
        Time until{};
        bool wants_copy = false;
        Fate fate = Fate::kept;
    };

    [[nodiscard]] Time end_of(const Lease& lease) const;
    void announce(JobId job, Lease& lease, Time until);

    Settings settings_;
    std::map<JobId, Lease> leases_;
    std::vector<lease::Effect> effects_;
    bool is_recovered_ = false;
    bool may_have_expired_ = false;
};

}  // namespace warren::worker
