// The search for dropped tasks, against a queue that drops from its head and checks that miss what moves.
#include <gtest/gtest.h>

#include <deque>
#include <set>

#include "losses/loss_detector.h"
#include "losses/open_tasks.h"
#include "warren/algo/random.h"

namespace warren::submit {
namespace {

// Ways in which the code around the detector could fail it.
enum class WatchBug { none, check_counts_thrice, silent_worker_has_nothing };

class LossWorld {
public:
    LossWorld(std::uint64_t seed, WatchBug bug) : random_(seed), bug_(bug) {}

    // What went wrong, if anything.
    std::string run() {
        for (int turn = 0; turn < 200; ++turn) act();
        is_silent_ = false;
        for (int turn = 0; turn <= LossDetector::checks_needed; ++turn) check();
        if (!std::includes(dropped_.begin(), dropped_.end(), reported_.begin(), reported_.end()))
            return "a task that is not lost is reported";
        return reported_ == dropped_ ? "" : "a lost task is not reported";
    }

private:
    void act() {
        const std::uint64_t choice = random_.below(12);
        if (choice < 3) queue_.push_back(*open_.insert(task::Key{++submitted_}).first);
        if (choice == 3 && !queue_.empty()) dropped_.insert(take_head());
        if ((choice == 4 || choice == 5) && !queue_.empty()) {
            in_transit_ = take_head();
            running_.insert(*in_transit_);
        }
        if (choice == 6 && !running_.empty()) open_.erase(running_.extract(running_.begin()).value());
        if (choice == 7) is_silent_ = random_.one_in(3);
        if (choice > 7) check();
    }

    task::Key take_head() {
        const task::Key head = queue_.front();
        queue_.pop_front();
        return head;
    }

    void check() {
        const std::optional<task::Key> missed = std::exchange(in_transit_, std::nullopt);
        if (is_silent_ && bug_ != WatchBug::silent_worker_has_nothing) return detector_.start_over();
        std::vector<task::Key> unaccounted;
        for (const task::Key key : open_) {
            if (is_silent_ || key == missed || !running_.contains(key)) unaccounted.push_back(key);
        }
        for (int count = bug_ == WatchBug::check_counts_thrice ? 3 : 1; count > 0; --count) {
            for (const task::Key lost : detector_.note_check(unaccounted, queue_.size())) {
                reported_.insert(lost);
                open_.erase(lost);
            }
        }
    }

    algo::Random random_;
    WatchBug bug_;
    LossDetector detector_;
    std::uint64_t submitted_ = 0;
    std::deque<task::Key> queue_;
    std::optional<task::Key> in_transit_;
    std::set<task::Key> open_, running_, dropped_, reported_;
    bool is_silent_ = false;
};

std::string first_loss_fault(WatchBug bug) {
    for (std::uint64_t seed = 0; seed < 1000; ++seed) {
        const std::string fault = LossWorld(seed, bug).run();
        if (!fault.empty()) return fault + " with seed " + std::to_string(seed);
    }
    return "";
}

TEST(LossDetector, ReportsTheDroppedTasksAndNoOthers) {
    EXPECT_EQ(first_loss_fault(WatchBug::none), "");
}

TEST(LossDetector, TheSimulationCatchesPlantedBugs) {
    EXPECT_TRUE(first_loss_fault(WatchBug::check_counts_thrice).starts_with("a task that is not lost"));
    EXPECT_TRUE(first_loss_fault(WatchBug::silent_worker_has_nothing).starts_with("a task that is not lost"));
}

TEST(OpenTasks, AreThoseSubmittedAndNotCollectedInAnyOrderOfEntries) {
    for (std::uint64_t seed = 0; seed < 500; ++seed) {
        algo::Random random(seed);
        std::vector<task::ManifestEntry> entries;
        std::multiset<std::string> expected;
        for (const char* run : {"a", "b"}) {
            for (const char* id : {"1", "2", "3", "4"}) {
                entries.push_back({.run = run, .queue = "q", .submitted = {id}});
                const std::uint64_t results = random.below(4);
                for (std::uint64_t each = 0; each < results; ++each)
                    entries.push_back({.run = run, .collected = {id}});
                if (results == 0) expected.insert(std::string(run) + id);
            }
        }
        OpenTasks open;
        for (; !entries.empty(); entries.pop_back()) {
            std::swap(entries[random.below(entries.size())], entries.back());
            open.apply(entries.back());
        }
        std::multiset<std::string> found;
        open.for_each([&](const OpenTasks::Task& each) { found.insert(each.run + std::string(each.id)); });
        EXPECT_EQ(found, expected) << "seed " << seed;
        EXPECT_TRUE(expected.empty() || !open.is_surely_empty()) << "seed " << seed;
    }
}

}  // namespace
}  // namespace warren::submit
