// A worker with several slots, among whose tasks some kill it whenever they run.
#include "scheduler/attempts.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <vector>

#include "scheduler/prefetch_tuner.h"
#include "warren/algo/random.h"

namespace warren::worker {
namespace {

enum class WorkerBug { none, last_attempt_in_isolation, never_writes_down };

struct Modelled {
    enum class Place { queue, prefetch, slot, succeeded, given_up };
    bool is_poison = false;
    Place place = Place::queue;
    std::optional<Attempts> written;
    bool redelivered = false;
    Isolation isolation = Isolation::any;
    std::uint32_t starts = 0;
};

class AttemptsWorld {
public:
    AttemptsWorld(std::uint64_t seed, WorkerBug bug) : random_(seed), bug_(bug) {
        for (Modelled& task : tasks_) task.is_poison = random_.one_in(4);
    }

    std::string run() {
        for (int step = 0; step < 1500; ++step) act(tasks_[random_.below(tasks_.size())]);
        for (const Modelled& task : tasks_) {
            if (!task.is_poison && task.place != Place::succeeded) return "an innocent task did not succeed";
            if (task.is_poison && task.place != Place::given_up) return "poison was not given up";
            if (task.starts > std::max(max_attempts_, 2U)) return "a task ran too often";
        }
        return "";
    }

private:
    using Place = Modelled::Place;

    void act(Modelled& task) {
        if (task.place == Place::queue) {
            task.place = Place::prefetch;
        } else if (task.place == Place::prefetch) {
            start(task);
        } else if (task.place == Place::slot && !task.is_poison) {
            task.place = Place::succeeded;
        } else if (task.place == Place::slot) {
            for (Modelled& other : tasks_) {
                if (other.place != Place::prefetch && other.place != Place::slot) continue;
                other.place = Place::queue;
                other.redelivered = true;
            }
        }
    }

    void start(Modelled& task) {
        const std::optional<Attempts> attempt =
            next_attempt(attempts_before(task.written, task.redelivered), max_attempts_);
        if (!attempt) {
            task.place = Place::given_up;
            return;
        }
        task.isolation = bug_ == WorkerBug::last_attempt_in_isolation ? Isolation::any : attempt->isolation;
        for (const Modelled& other : tasks_) {
            if (other.place == Place::slot &&
                (other.isolation == Isolation::alone || task.isolation == Isolation::alone))
                return;
        }
        if (must_be_written_first(*attempt) && bug_ != WorkerBug::never_writes_down) task.written = attempt;
        task.place = Place::slot;
        ++task.starts;
    }

    algo::Random random_;
    WorkerBug bug_;
    std::uint32_t max_attempts_ = 1 + static_cast<std::uint32_t>(random_.below(4));
    std::vector<Modelled> tasks_{6};
};

std::string first_attempts_fault(WorkerBug bug) {
    for (std::uint64_t seed = 0; seed < 2000; ++seed) {
        const std::string fault = AttemptsWorld(seed, bug).run();
        if (!fault.empty()) return fault + " with seed " + std::to_string(seed);
    }
    return "";
}

TEST(Attempts, OnlyPoisonIsGivenUp) {
    EXPECT_EQ(first_attempts_fault(WorkerBug::none), "");
}

TEST(Attempts, TheSimulationCatchesPlantedBugs) {
    EXPECT_TRUE(first_attempts_fault(WorkerBug::last_attempt_in_isolation).starts_with("an innocent task"));
    EXPECT_NE(first_attempts_fault(WorkerBug::never_writes_down), "");
}

TEST(PrefetchTuner, FetchesAheadOnlyForShortAndSmallTasks) {
    const auto depth_after = [](PrefetchTuner::Duration took, std::size_t bytes) {
        PrefetchTuner tuner(2);
        for (int task = 0; task < 100; ++task) tuner.finished(took, bytes);
        return tuner.depth();
    };
    EXPECT_GT(depth_after(std::chrono::microseconds(50), 10), 200);
    EXPECT_EQ(depth_after(std::chrono::milliseconds(50), 10), 1);
    EXPECT_EQ(depth_after(std::chrono::microseconds(50), 4 << 20), 1);
}

}  // namespace
}  // namespace warren::worker
