// The worker's scheduler against a broker and commands that answer in any order. Some tasks kill the
// worker whenever they run. It is also told to leave, and in some schedules loses its connection, has
// commands that fail or cannot start, has tasks cancelled, or is shut down together with its commands.
// Tasks come from several queues, take several slots, expire, and are retried by the worker.
#include <gtest/gtest.h>

#include <algorithm>
#include <numeric>

#include "scheduler/scheduler.h"
#include "warren/algo/random.h"

namespace warren::worker {
namespace {

using namespace std::chrono_literals;

// Ways in which the code around the scheduler could fail it.
enum class DriverBug {
    none,
    record_is_lost,
    abort_is_ignored,
    term_is_overlooked,
    cancel_is_lost,
    size_is_lost,
    expiry_is_lost
};

class WorkerWorld {
public:
    WorkerWorld(std::uint64_t seed, DriverBug bug) : random_(seed), bug_(bug) {
        for (Task& task : tasks_) {
            task.is_poison = random_.one_in(4);
            task.queue = random_.below(settings_.queues);
            if (random_.one_in(4)) task.slots += random_.below(settings_.slots);
            if (random_.one_in(8)) task.expires = 1ms * random_.below(2000);
            task.is_retried = !task.is_poison && random_.one_in(8);
        }
    }

    // What went wrong, if anything.
    std::string run() {
        for (int turn = 0; turn < 60000 && fault_.empty() && !has_drained_; ++turn) act(turn < 200);
        require(has_drained_, "the worker never ended its work");
        const std::uint32_t most = std::max(settings_.max_attempts, 2U);
        for (const Task& task : tasks_) {
            require(task.end.has_value(), "a task has no result");
            if (task.is_cancelled || task.end == End::expired) continue;
            require(!task.is_poison || task.end == End::given_up || task.failed_starts >= 3,
                    "poison was not given up");
            // A lost connection counts as an attempt, as a crash does.
            require(
                task.is_poison || task.end == End::reported || loses_connections_ || task.company_deaths > 0,
                "an innocent task was given up");
            require(task.company_deaths == 0 || task.is_poison || task.end == End::reported ||
                        loses_connections_ || task.header->started >= most * 2,
                    "a task was blamed for its company");
            require(task.kills <= most + task.company_deaths && task.kills <= most * 2,
                    "a task killed too many workers");
        }
        return fault_;
    }

private:
    enum class End { reported, given_up, cancelled, expired };
    struct Task {
        bool is_poison = false;
        std::size_t queue = 0;
        std::size_t slots = 1;
        std::optional<Time> expires;
        /// Its first result is not its last.
        bool is_retried = false;
        std::optional<Attempts> header;
        bool redelivered = false;
        bool is_delivered = false;
        std::uint32_t kills = 0;
        /// Last attempts that died after they had got company.
        std::uint32_t company_deaths = 0;
        int failed_starts = 0;
        bool is_half_done = false;
        bool is_cancelled = false;
        /// Its command had ended when it was cancelled, so that result may stand.
        bool may_report = false;
        std::optional<End> end;
    };
    struct Command {
        Task* task;
        bool is_last;
        bool is_aborted = false;
        bool got_term = false;
    };

    void require(bool condition, const char* fault) {
        if (!condition && fault_.empty()) fault_ = fault;
    }

    template <typename Map>
    auto any_of(Map& items) {
        return std::next(items.begin(), static_cast<std::ptrdiff_t>(random_.below(items.size())));
    }

    void act(bool with_faults) {
        now_ += random_.one_in(50) ? 300ms : 1ms;
        const std::uint64_t choice = random_.below(10);
        if (choice < 3) deliver(tasks_[random_.below(tasks_.size())]);
        if (choice == 3 && !records_.empty()) confirm_record();
        if (choice == 4 && !commands_.empty()) end_command();
        if (choice == 5 && checks_ > 0) answer_look();
        if (choice == 6 && !connected_ && !scheduler_.is_leaving()) {
            connected_ = true;
            step(event::Connected{});
        }
        if (choice > 6)
            step(event::Tick{.is_backed_up = random_.one_in(8),
                             .holds_deliveries = !held_.empty(),
                             .others_have_room = random_.one_in(8)});
        if (with_faults && has_cancels_ && random_.one_in(40)) cancel(tasks_[random_.below(tasks_.size())]);
        if (!with_faults || !random_.one_in(60)) return;
        if (loses_connections_ && random_.one_in(2)) {
            std::vector<JobId> leased;
            for (const auto& [job, command] : commands_) {
                if (held_.contains(job) && random_.one_in(2)) leased.push_back(job);
            }
            disconnect(leased);
            return step(event::Disconnected{leased});
        }
        if (random_.one_in(2)) {
            for (auto& [job, command] : commands_) command.got_term = true;
            if (!commands_.empty() && random_.one_in(2)) end_command();
        }
        was_told_to_leave_ = true;
        step(event::Leave{});
    }

    // Now and then one comes unasked, as from a consumer that was just cancelled.
    void deliver(Task& task) {
        if (!connected_ || task.is_delivered || task.end ||
            (credit_ == 0 && (is_resigned_ || !random_.one_in(10))))
            return;
        credit_ -= std::min<std::size_t>(credit_, 1);
        task.is_delivered = true;
        if (task.is_cancelled) {
            task.end = End::cancelled;
            return;
        }
        held_[JobId{++jobs_}] = &task;
        task.may_report = false;
        using Place = event::Delivered::Place;
        step(event::Delivered{JobId{jobs_},
                              attempts_before(task.header, task.redelivered),
                              static_cast<std::uint64_t>(&task - tasks_.data()),
                              random_.one_in(8) ? Place::elsewhere : Place::here,
                              {},
                              task.queue,
                              bug_ == DriverBug::size_is_lost ? 1 : task.slots,
                              bug_ == DriverBug::expiry_is_lost ? std::nullopt : task.expires});
    }

    // As the worker does it: for each job that it still has, and again with every later cancellation.
    void cancel(Task& task) {
        task.is_cancelled = true;
        if (bug_ == DriverBug::cancel_is_lost) return;
        for (const auto& [job, each] : std::map(held_)) {
            if (!each->is_cancelled) continue;
            step(event::Cancel{job});
            require(!commands_.contains(job) || commands_.at(job).is_aborted, "a cancelled task runs on");
        }
    }

    void confirm_record() {
        const auto record = records_.extract(any_of(records_));
        if (bug_ != DriverBug::record_is_lost) held_.at(record.key())->header = record.mapped();
        step(event::AttemptStored{record.key()});
    }

    void end_command() {
        const auto ended = commands_.extract(any_of(commands_));
        const Command& command = ended.mapped();
        if (held_.contains(ended.key())) command.task->may_report = !command.task->is_cancelled;
        if (command.is_aborted) return step(event::Ended{ended.key(), algo::Interrupted{}});
        command.task->is_half_done = command.got_term;
        if (command.got_term) {
            const TermSign sign = bug_ == DriverBug::term_is_overlooked ? TermSign::none : TermSign::seen;
            return step(event::Ended{.job = ended.key(), .outcome = algo::Succeeded{}, .term = sign});
        }
        if (has_failures_ && random_.one_in(4)) {
            ++command.task->failed_starts;
            return step(event::Ended{ended.key(), algo::HostFault{}});
        }
        if (!command.task->is_poison) {
            const bool fails = has_failures_ && !random_.one_in(8);
            return step(
                event::Ended{ended.key(), fails ? algo::Outcome(algo::TaskFault{}) : algo::Succeeded{}});
        }
        ++command.task->kills;
        if (random_.one_in(4))
            return step(event::Ended{ended.key(), algo::Interrupted{algo::Interrupted::By::lost_guard}});
        commands_.emplace(ended.key(), command);
        for (const auto& [job, each] : commands_)
            each.task->company_deaths += each.is_last && !runs_alone(*each.task) ? 1U : 0U;
        restart();
    }

    static bool runs_alone(const Task& task) {
        return task.header && task.header->isolation == Isolation::alone;
    }

    void answer_look() {
        --checks_;
        step(event::QueuesChecked{std::any_of(
            tasks_.begin(), tasks_.end(), [](const Task& task) { return !task.end && !task.is_delivered; })});
    }

    void disconnect(const std::vector<JobId>& leased = {}) {
        for (const auto& [job, task] : std::map(held_)) {
            if (std::find(leased.begin(), leased.end(), job) == leased.end()) let_go(job).redelivered = true;
        }
        records_.clear();
        connected_ = false;
        credit_ = checks_ = 0;
    }

    void restart() {
        disconnect();
        commands_.clear();
        scheduler_ = Scheduler(settings_);
        was_told_to_leave_ = is_resigned_ = false;
    }

    // Throws if the job has left already.
    Task& let_go(JobId job) {
        Task& task = *held_.at(job);
        held_.erase(job);
        records_.erase(job);
        task.is_delivered = false;
        return task;
    }

    void step(const Event& event) {
        for (const Effect& effect : scheduler_.step(event, now_))
            std::visit([this](const auto& each) { carry_out(each); }, effect);
        for (const auto& [job, command] : commands_) {
            require(held_.contains(job) || command.is_aborted,
                    "a task runs on that the broker has taken back");
            require(!held_.contains(job) || !runs_alone(*command.task) || commands_.size() == 1,
                    "an attempt that is recorded as alone runs in company");
        }
        require(std::count_if(commands_.begin(), commands_.end(),
                              [](const auto& each) { return each.second.is_last; }) <= 1,
                "two last attempts run together");
        std::size_t busy = 0;
        for (const auto& [job, command] : commands_) busy += command.task->slots;
        require(busy <= settings_.slots, "more slots are taken than there are");
    }

    void carry_out(effect::StoreAttempt record) { records_[record.job] = record.attempt; }
    void carry_out(effect::Start start) {
        require(!is_resigned_, "a task started after the request to leave");
        require(!held_.at(start.job)->is_cancelled, "a cancelled task started");
        // A later attempt waits for its record, and a last one for solitude.
        require(start.attempt.started > 1 || now_ < held_.at(start.job)->expires.value_or(Time::max()),
                "an expired task started");
        commands_[start.job] = {held_.at(start.job), is_last(start.attempt, settings_.max_attempts)};
    }
    void carry_out(effect::Abort abort) {
        if (bug_ != DriverBug::abort_is_ignored && (!abort.if_unstarted || random_.one_in(2)))
            commands_.at(abort.job).is_aborted = true;
    }
    void carry_out(effect::Report report) {
        // Its result may have waited past the end of its connection.
        if (!held_.contains(report.job)) return;
        if (std::exchange(held_.at(report.job)->is_retried, false)) {
            held_.at(report.job)->header.reset();
            return step(event::Postpone{report.job, 100ms});
        }
        Task& task = let_go(report.job);
        require(!task.is_half_done, "an interrupted task has a result");
        require(task.may_report, "a cancelled task has its command's result");
        task.end = End::reported;
    }
    void carry_out(effect::Discard discard) {
        require(!commands_.contains(discard.job), "a task is reported as cancelled while it runs");
        Task& task = let_go(discard.job);
        require(task.is_cancelled, "a task was discarded that nobody cancelled");
        task.end = End::cancelled;
    }
    void carry_out(effect::GiveUp give_up) { let_go(give_up.job).end = End::given_up; }
    void carry_out(effect::Expire expire) {
        Task& task = let_go(expire.job);
        require(now_ >= task.expires.value_or(Time::max()), "a task expired before its time");
        task.end = End::expired;
    }
    void carry_out(effect::HandBack back) {
        if (!held_.contains(back.job)) return;
        Task& task = let_go(back.job);
        task.header = back.attempts.started > 0 ? std::optional(back.attempts) : std::nullopt;
        task.redelivered = false;
    }
    void carry_out(const effect::Ask& ask) { credit_ = ask.tasks; }
    void carry_out(effect::CheckQueues) { ++checks_; }
    void carry_out(effect::Resign) {
        is_resigned_ = true;
        credit_ = 0;
    }
    void carry_out(effect::Close) {
        require(commands_.empty(), "the worker left while a task ran");
        has_drained_ = !was_told_to_leave_ && std::all_of(tasks_.begin(), tasks_.end(), [](const Task& task) {
            return task.end.has_value();
        });
        require(has_drained_ || was_told_to_leave_, "the worker left a queue that was not empty");
        restart();
    }
    void carry_out(effect::Exit) { restart(); }

    algo::Random random_;
    DriverBug bug_;
    bool loses_connections_ = random_.one_in(2);
    bool has_failures_ = random_.one_in(3);
    bool has_cancels_ = random_.one_in(3);
    Scheduler::Settings settings_{1 + random_.below(4),
                                  1 + static_cast<std::uint32_t>(random_.below(4)),
                                  500ms,
                                  true,
                                  std::nullopt,
                                  1 + random_.below(3),
                                  random_.one_in(2) ? QueueOrder::as_given : QueueOrder::fewest_running};
    Scheduler scheduler_{settings_};
    Time now_{};
    std::vector<Task> tasks_{6};
    std::map<JobId, Task*> held_;
    std::map<JobId, Attempts> records_;
    std::map<JobId, Command> commands_;
    std::int64_t jobs_ = 0;
    std::size_t credit_ = 0;
    std::size_t checks_ = 0;
    bool connected_ = false;
    bool was_told_to_leave_ = false;
    bool is_resigned_ = false;
    bool has_drained_ = false;
    std::string fault_;
};

std::string first_worker_fault(DriverBug bug) {
    for (std::uint64_t seed = 0; seed < 2000; ++seed) {
        const std::string fault = WorkerWorld(seed, bug).run();
        if (!fault.empty()) return fault + " with seed " + std::to_string(seed);
    }
    return "";
}

TEST(Scheduler, EachTaskEndsOnceAndOnlyPoisonIsGivenUp) {
    EXPECT_EQ(first_worker_fault(DriverBug::none), "");
}

TEST(Scheduler, TheSimulationCatchesPlantedBugs) {
    EXPECT_NE(first_worker_fault(DriverBug::record_is_lost), "");
    EXPECT_TRUE(first_worker_fault(DriverBug::abort_is_ignored).find("task runs on") != std::string::npos);
    EXPECT_TRUE(first_worker_fault(DriverBug::term_is_overlooked).starts_with("an interrupted task"));
    EXPECT_TRUE(first_worker_fault(DriverBug::cancel_is_lost).starts_with("a cancelled task"));
    EXPECT_TRUE(first_worker_fault(DriverBug::size_is_lost).starts_with("more slots"));
    EXPECT_TRUE(first_worker_fault(DriverBug::expiry_is_lost).starts_with("an expired task"));
}

TEST(Scheduler, ATaskThatAloneCannotStartGetsItsResultThoughOthersKeepComing) {
    Scheduler scheduler({});
    Time now{};
    std::int64_t jobs = 0;
    scheduler.step(event::Connected{}, now);
    const auto is_reported = [&](std::uint64_t task, const algo::Outcome& outcome) {
        const JobId job{++jobs};
        scheduler.step(event::Delivered{job, {}, task}, now += 1min);
        scheduler.step(event::Tick{}, now);
        return std::holds_alternative<effect::Report>(scheduler.step(event::Ended{job, outcome}, now).at(0));
    };
    // While nothing starts, it is the worker's fault.
    for (int turn = 0; turn < 10; ++turn) EXPECT_FALSE(is_reported(1, algo::HostFault{}));
    EXPECT_TRUE(is_reported(2, algo::Succeeded{}));
    EXPECT_FALSE(is_reported(1, algo::HostFault{}));
    EXPECT_TRUE(is_reported(3, algo::Succeeded{}));
    EXPECT_TRUE(is_reported(1, algo::HostFault{}));
}

TEST(Scheduler, TasksThatStartedBeforeABreakdownDoNotShowThatItIsOver) {
    Scheduler scheduler({.slots = 8});
    Time now{};
    scheduler.step(event::Connected{}, now);
    const auto start = [&](std::int64_t job, std::uint64_t task) {
        scheduler.step(event::Delivered{JobId{job}, {}, task}, now += 1min);
        scheduler.step(event::Tick{}, now);
    };
    for (std::int64_t job = 1; job <= 4; ++job) start(job, 1);
    for (std::int64_t job = 1; job <= 4; ++job) {
        start(10 + job, 2);
        const auto effects = scheduler.step(event::Ended{JobId{10 + job}, algo::HostFault{}}, now);
        EXPECT_TRUE(std::holds_alternative<effect::HandBack>(effects.at(0)));
        scheduler.step(event::Ended{JobId{job}, algo::Succeeded{}}, now);
        scheduler.step(event::Tick{}, now += 1min);
        EXPECT_EQ(scheduler.monitor().health(), algo::Health::broken);
    }
}

TEST(QueueOrder, NoQueueWithTasksLeftIsPassedOver) {
    algo::Random random(1);
    for (int round = 0; round < 2000; ++round) {
        std::vector<QueueLoad> loads(2 + random.below(3));
        std::size_t waiting = 0;
        for (QueueLoad& load : loads) waiting += (load = {random.below(6), random.below(6)}).waiting;
        const std::size_t tasks = random.below(waiting + 1);
        for (const QueueOrder order : {QueueOrder::as_given, QueueOrder::fewest_running}) {
            const std::vector<std::size_t> shares = share_out(order, tasks, loads, random.below(9));
            ASSERT_EQ(std::reduce(shares.begin(), shares.end()), tasks);
            for (std::size_t pair = 0; pair < loads.size() * loads.size(); ++pair) {
                const std::size_t left = pair / loads.size();
                const std::size_t served = pair % loads.size();
                ASSERT_LE(shares[left], loads[left].waiting);
                if (shares[left] == loads[left].waiting || shares[served] == 0) continue;
                ASSERT_TRUE(order == QueueOrder::as_given ? served <= left
                                                          : loads[served].running + shares[served] <=
                                                                loads[left].running + shares[left] + 1);
            }
        }
    }
}

TEST(HealthMonitor, PausesLongOnlyWhileOthersAreWell) {
    using Others = algo::HealthMonitor::Others;
    algo::HealthMonitor monitor;
    for (int task = 0; task < 20; ++task) monitor.note(algo::TaskFault{}, 1min);
    EXPECT_EQ(monitor.health(), algo::Health::well);
    for (int task = 0; task < 20; ++task) monitor.note(algo::TaskFault{}, 1ms);
    EXPECT_EQ(monitor.health(), algo::Health::failing);
    EXPECT_EQ(monitor.pause(Others::some_are_well), 30s);
    EXPECT_EQ(monitor.pause(Others::none_is_well), 100ms);
    monitor.note(algo::Succeeded{}, 1ms);
    EXPECT_EQ(monitor.pause(Others::some_are_well), 0s);
}

TEST(HealthMonitor, LearnsThatSomeWorkMostlyFails) {
    algo::Random random(1);
    algo::HealthMonitor monitor;
    int slowed = 0;
    for (int task = 0; task < 10'000; ++task) {
        monitor.note(random.one_in(10) ? algo::Outcome(algo::Succeeded{}) : algo::TaskFault{}, 1ms);
        slowed += monitor.health() == algo::Health::well ? 0 : 1;
    }
    EXPECT_LT(slowed, 50);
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

TEST(PrefetchTuner, FetchesEnoughToHideTwoRoundTrips) {
    using std::chrono::milliseconds;
    for (const int task : {1, 3, 10, 30}) {
        PrefetchTuner tuner(2);
        tuner.set_round_trip(milliseconds(20));
        tuner.stalled();
        for (int count = 0; count < 100; ++count) tuner.finished(milliseconds(task), 10);
        EXPECT_GT((tuner.depth() - 1) * task, 40) << task << " ms";
    }
}

}  // namespace
}  // namespace warren::worker
