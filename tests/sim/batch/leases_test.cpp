// A worker's leases against a holding queue with a message TTL. Frames are delayed, and connections end
// with frames in them, also at one end first. The worker is frozen now and then.
#include "scheduler/leases.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <functional>

#include "warren/algo/random.h"

namespace warren::worker {
namespace {

using namespace std::chrono_literals;

// Ways in which the code around the leases could fail them.
enum class LeaseBug { none, deadline_from_latest_copy, return_is_dropped, recovery_is_hasty };

class LeaseWorld {
public:
    LeaseWorld(std::uint64_t seed, LeaseBug bug) : random_(seed), bug_(bug) {
        for (std::int64_t job = 1; job <= 3; ++job) {
            jobs_[JobId{job}];
            leases_.store(JobId{job});
        }
    }

    // What went wrong, if anything.
    std::string run() {
        for (int turn = 0; turn < 4000 && fault_.empty(); ++turn) act(turn < 2000);
        for (const auto& [id, job] : jobs_) {
            require(job.is_over, "a job never ended");
            require(!job.until || job.has_result || job.is_queued, "a task is lost");
        }
        require(copies_.empty(), "a copy is left");
        return fault_;
    }

    [[nodiscard]] int rides() const { return rides_; }

private:
    static constexpr Leases::Settings settings{.length = 12s, .renew = 1s};

    struct Job {
        /// Null until it is leased; before that the work queue answers for it.
        std::optional<Time> until;
        bool runs = true;
        bool has_result = false;
        bool is_queued = false;
        bool is_over = false;
    };
    struct Copy {
        JobId job;
        Time stamp;
        Time expiry;
        /// 0 while it waits.
        int connection = 0;
    };

    void require(bool condition, const char* fault) {
        if (!condition && fault_.empty()) fault_ = fault;
    }

    void act(bool with_faults) {
        now_ += with_faults && random_.one_in(150) ? 1s * static_cast<int>(random_.below(14)) : 20ms;
        run_guards();
        run_broker();
        const std::uint64_t choice = random_.below(10);
        if (choice < 4 && !up_.empty()) pop(up_)();
        if (choice >= 4 && choice < 8 && !down_.empty()) pop(down_)();
        if (choice == 8) connect_or_recover();
        step();
        if (with_faults && ours_ != 0 && random_.one_in(120)) disconnect();
        if (stale_ != 0 && random_.one_in(40)) drop(std::exchange(stale_, 0));
        if (random_.one_in(with_faults ? 1500 : 100)) finish_one();
        step();
    }

    void step() {
        leases_.tick(now_, Leases::Publishing::works);
        for (const lease::Effect& effect : leases_.take_effects())
            std::visit([this](auto each) { carry_out(each); }, effect);
    }

    static std::function<void()> pop(std::deque<std::function<void()>>& frames) {
        std::function<void()> first = std::move(frames.front());
        frames.pop_front();
        return first;
    }

    void run_guards() {
        for (auto& [id, job] : jobs_) {
            if (!job.runs || !job.until || now_ < *job.until) continue;
            job.runs = false;
            leases_.give_back(id);
        }
    }

    void run_broker() {
        for (auto next = copies_.begin(); next != copies_.end();) {
            const auto each = next++;
            Copy& copy = each->second;
            if (copy.connection != 0) continue;
            if (now_ >= copy.expiry) {
                Job& job = jobs_.at(copy.job);
                require(!job.runs || !job.until, "a task is queued again while it runs");
                job.is_queued = true;
                copies_.erase(each);
            } else if ((copy.connection = stale_ != 0 && random_.one_in(2) ? stale_ : ours_) == ours_ &&
                       ours_ != 0) {
                down_.emplace_back(
                    [this, copy, receipt = each->first] { leases_.arrived(copy.job, copy.stamp, receipt); });
            }
        }
    }

    void connect_or_recover() {
        if (ours_ == 0) {
            if (random_.one_in(4)) ours_ = ++connections_;
            return;
        }
        const bool is_whole = down_.empty() && (stale_ == 0 || !leases_.awaits_copies(now_));
        if (is_recovered_ || !(is_whole || bug_ == LeaseBug::recovery_is_hasty)) return;
        is_recovered_ = true;
        leases_.recovered(now_);
        for (const auto& [id, job] : jobs_) rides_ += job.runs && job.until ? 1 : 0;
    }

    void disconnect() {
        up_.clear();
        down_.clear();
        drop(std::exchange(stale_, std::exchange(ours_, 0)));
        is_recovered_ = false;
        leases_.disconnected();
        for (auto& [id, job] : jobs_) {
            if (!job.until) end(id);
        }
    }

    void drop(int connection) {
        for (auto& [receipt, copy] : copies_) {
            if (copy.connection == connection) copy.connection = 0;
        }
    }

    void finish_one() {
        auto& [id, job] = *std::next(jobs_.begin(), static_cast<std::ptrdiff_t>(random_.below(jobs_.size())));
        if (!job.runs) return;
        job.has_result = true;
        end(id);
    }

    void end(JobId id) {
        jobs_.at(id).runs = false;
        jobs_.at(id).is_over = true;
        leases_.release(id);
    }

    void carry_out(lease::Publish publish) {
        latest_stamps_[publish.job] = publish.stamp;
        up_.emplace_back([this, publish] {
            copies_[lease::Receipt{++receipts_}] = {publish.job, publish.stamp, now_ + settings.length};
        });
    }
    void carry_out(lease::Acknowledge acknowledge) {
        if (ours_ != 0) up_.emplace_back([this, acknowledge] { copies_.erase(acknowledge.receipt); });
    }
    void carry_out(lease::Deadline deadline) {
        const bool is_hasty = bug_ == LeaseBug::deadline_from_latest_copy && ours_ != 0;
        Job& job = jobs_.at(deadline.job);
        job.until = is_hasty ? latest_stamps_.at(deadline.job) + settings.length : deadline.until;
    }
    void carry_out(lease::Stored /*unused*/) {}
    void carry_out(lease::Return back) {
        up_.emplace_back([this, back] {
            if (bug_ != LeaseBug::return_is_dropped) jobs_.at(back.job).is_queued = true;
            down_.emplace_back([this, back] { end(back.job); });
        });
    }
    void carry_out(lease::Moved moved) { jobs_.at(moved.job).is_over = true; }
    void carry_out(lease::Broken /*unused*/) { require(false, "a sound broker is blamed"); }

    algo::Random random_;
    LeaseBug bug_;
    Leases leases_{settings};
    Time now_ = 1h;
    std::map<JobId, Job> jobs_;
    std::map<JobId, Time> latest_stamps_;
    std::map<lease::Receipt, Copy> copies_;
    std::uint64_t receipts_ = 0;
    std::deque<std::function<void()>> up_;
    std::deque<std::function<void()>> down_;
    int connections_ = 0;
    int ours_ = 0;
    /// An earlier one, which the broker still believes in.
    int stale_ = 0;
    bool is_recovered_ = false;
    int rides_ = 0;
    std::string fault_;
};

std::string first_lease_fault(LeaseBug bug) {
    int rides = 0;
    for (std::uint64_t seed = 0; seed < 300; ++seed) {
        LeaseWorld world(seed, bug);
        const std::string fault = world.run();
        if (!fault.empty()) return fault + " with seed " + std::to_string(seed);
        rides += world.rides();
    }
    return rides > 300 ? "" : "hardly a job outlives its connection";
}

TEST(Leases, NoTaskIsLostOrQueuedAgainWhileItRuns) {
    EXPECT_EQ(first_lease_fault(LeaseBug::none), "");
}

TEST(Leases, TheSimulationCatchesPlantedBugs) {
    EXPECT_TRUE(first_lease_fault(LeaseBug::deadline_from_latest_copy).starts_with("a task is queued again"));
    EXPECT_TRUE(first_lease_fault(LeaseBug::return_is_dropped).starts_with("a task is lost"));
    EXPECT_NE(first_lease_fault(LeaseBug::recovery_is_hasty), "");
}

}  // namespace
}  // namespace warren::worker
