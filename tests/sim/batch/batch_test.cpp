// The submitter's bookkeeping against a broker that repeats and reorders, while the submitter crashes.
#include "batch.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "warren/algo/random.h"

namespace warren::submit {
namespace {

enum class SubmitterBug { none, acknowledges_repeats, acknowledges_before_retry };

class BatchWorld {
public:
    BatchWorld(std::uint64_t seed, SubmitterBug bug) : random_(seed), bug_(bug) { restart(); }

    // What went wrong, if anything.
    std::string run() {
        for (int step = 0; step < 3000 && batch_->open_tasks() > 0; ++step) act(step < 150);
        if (batch_->open_tasks() > 0) return "a task has no result";
        std::vector<int> expected{1, 2, 3, 4, 5};
        if (order_ == ResultOrder::as_finished) std::sort(written_.begin(), written_.end());
        if (written_ != expected) return "a result is repeated or out of order";
        return gave_up_early_ ? "a task failed with retries left" : "";
    }

private:
    static constexpr int tasks = 5;
    static constexpr std::uint32_t retries = 2;

    struct Submitted {
        int task;
        std::uint32_t round;
    };

    void act(bool with_faults) {
        switch (random_.below(with_faults ? 11 : 10)) {
        case 0:
        case 1:
        case 2:
            return work(with_faults);
        case 3:
        case 4:
        case 5:
            return deliver();
        case 6:
        case 7:
            return resubmit();
        case 8:
        case 9:
            return write();
        default:
            random_.one_in(2) ? lose_connection() : restart();
        }
    }

    template <typename T>
    T take_any(std::vector<T>& items) {
        std::swap(items[random_.below(items.size())], items.back());
        T item = items.back();
        items.pop_back();
        return item;
    }

    void work(bool with_faults) {
        if (queued_.empty()) return;
        const Submitted next = take_any(queued_);
        if (with_faults && random_.one_in(4)) queued_.push_back(next);
        results_.push_back({.verdict = random_.one_in(3) ? task::Verdict::ok : task::Verdict::error,
                            .id = std::to_string(next.task),
                            .ticket = {"run", next.round}});
    }

    void deliver() {
        if (results_.empty()) return;
        const task::Result result = take_any(results_);
        const Batch::Judgement judgement = batch_->judge(result);
        using Kind = Batch::Judgement::Kind;
        if (judgement.kind == Kind::retry) retrying_.push_back({std::stoi(result.id), judgement.round});
        if (judgement.kind == Kind::final && result.verdict != task::Verdict::ok &&
            result.ticket.round < retries) {
            gave_up_early_ = true;
        }
        const bool acknowledged =
            judgement.kind == Kind::obsolete ||
            (judgement.kind == Kind::repeat && bug_ == SubmitterBug::acknowledges_repeats) ||
            (judgement.kind == Kind::retry && bug_ == SubmitterBug::acknowledges_before_retry);
        if (!acknowledged) unacknowledged_.emplace(judgement.task, result);
    }

    void resubmit() {
        if (retrying_.empty()) return;
        const Submitted next = take_any(retrying_);
        queued_.push_back(next);
        if (batch_->resubmitted(TaskNumber(next.task), next.round))
            unacknowledged_.erase(TaskNumber(next.task));
    }

    void write() {
        const std::optional<TaskNumber> due = batch_->take_due();
        if (!due) return;
        written_.push_back(static_cast<int>(*due));
        unacknowledged_.erase(*due);
        batch_->close(*due);
    }

    void lose_connection() {
        for (const auto& [task, result] : unacknowledged_) results_.push_back(result);
        unacknowledged_.clear();
    }

    // Only the journal survives: which tasks were sent, and which are written.
    void restart() {
        lose_connection();
        retrying_.clear();
        const bool first = !batch_;
        batch_.emplace("run", retries, order_);
        for (int task = 1; task <= tasks; ++task) {
            const TaskNumber number = batch_->add(std::to_string(task));
            if (first) queued_.push_back({task, 0});
            if (std::count(written_.begin(), written_.end(), task) > 0) batch_->close(number);
        }
    }

    algo::Random random_;
    SubmitterBug bug_;
    ResultOrder order_ = random_.one_in(2) ? ResultOrder::as_given : ResultOrder::as_finished;
    std::optional<Batch> batch_;
    std::vector<Submitted> queued_;
    std::vector<Submitted> retrying_;
    std::vector<task::Result> results_;
    std::multimap<TaskNumber, task::Result> unacknowledged_;
    std::vector<int> written_;
    bool gave_up_early_ = false;
};

std::string first_batch_fault(SubmitterBug bug) {
    for (std::uint64_t seed = 0; seed < 2000; ++seed) {
        const std::string fault = BatchWorld(seed, bug).run();
        if (!fault.empty()) return fault + " with seed " + std::to_string(seed);
    }
    return "";
}

TEST(Batch, EachTaskIsReportedOnceUnderRepeatsAndCrashes) {
    EXPECT_EQ(first_batch_fault(SubmitterBug::none), "");
}

TEST(Batch, TheSimulationCatchesAResultThatIsDroppedTooEarly) {
    EXPECT_TRUE(first_batch_fault(SubmitterBug::acknowledges_repeats).starts_with("a task has no result"));
    EXPECT_TRUE(
        first_batch_fault(SubmitterBug::acknowledges_before_retry).starts_with("a task has no result"));
}

TEST(Batch, TellsOtherRunsFromItsOwn) {
    using Kind = Batch::Judgement::Kind;
    Batch batch("today", 0, ResultOrder::as_finished);
    const TaskNumber task = batch.add("a");
    EXPECT_EQ(batch.judge({.id = "a", .ticket = {"yesterday"}}).kind, Kind::foreign);
    EXPECT_EQ(batch.judge({.id = "b"}).kind, Kind::foreign);
    EXPECT_EQ(batch.judge({.id = "a"}).kind, Kind::final);
    batch.close(task);
    EXPECT_EQ(batch.judge({.id = "a"}).kind, Kind::obsolete);
}

TEST(Fingerprints, KeepsEveryMemberAsItGrows) {
    Fingerprints set;
    for (int number = 0; number < 5000; ++number) ASSERT_TRUE(set.insert(std::to_string(number)));
    for (int number = 0; number < 10000; ++number)
        ASSERT_EQ(set.contains(std::to_string(number)), number < 5000);
    EXPECT_FALSE(set.insert("0"));
}

}  // namespace
}  // namespace warren::submit
