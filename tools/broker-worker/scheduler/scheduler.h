// What the worker does with its jobs: which to start, how many to ask for, and how to leave.
//
// The broker holds a task until we acknowledge it, and gives it to another worker if we die. So each
// job that is delivered leaves here in exactly one way: with a Report, GiveUp, Expire, Discard or HandBack.
// On the way,
//
//   1. it is declined if it should run elsewhere: it goes to the end of its queue, for another worker;
//   2. it waits for its slots, but only briefly, since another worker may be free. If some are free and it
//      needs more, it reserves them: it stays, and smaller jobs do not pass it;
//   3. any attempt but its first is recorded on the broker, so that a crash counts (see attempts.h);
//   4. it runs. A last attempt starts alone, so a crash then is its own fault and no other task's;
//   5. its result waits for a moment, in case a SIGTERM that is on its way to us has ended it.
//
// A job that is cancelled is discarded: at once if it has not started, and else when its command has ended.
// One that has failed may come again as Postpone, and is then handed back after its pause.
//
// A running job that has a lease outlives the connection. Any other is aborted, since the broker gives its
// task to others, but it keeps its slot until its command has ended. A worker whose commands keep failing
// pauses between them; see algo/health.h.
//
// There is no I/O here. Worker turns what happens into events, and carries out the effects in order.
#pragma once

#include <deque>
#include <map>
#include <set>
#include <vector>

#include "scheduler/attempts.h"
#include "scheduler/prefetch_tuner.h"
#include "scheduler/queue_order.h"
#include "warren/algo/health.h"

namespace warren::worker {

/// What a command's end says of a SIGTERM from outside: nothing, that it would have handled one and
/// may have, or that one came.
enum class TermSign { none, handled, seen };

namespace event {

/// The queues are declared, and can be consumed.
struct Connected {
    Time round_trip{};
};
struct Disconnected {
    std::vector<JobId> leased;
};
struct Delivered {
    enum class Place { here, elsewhere };

    JobId job;
    Attempts before;
    /// The same each time that this task comes.
    std::uint64_t task = 0;
    Place place = Place::here;
    /// If it fails, it is submitted again at most this much later. Zero if it is not.
    Time retry_pause{};
    /// Its place among the worker's queues.
    std::size_t queue = 0;
    /// No more than the worker has, if it is to run here.
    std::size_t slots = 1;
    /// It must not start later.
    std::optional<Time> expires;
    /// Of its message.
    std::size_t bytes = 0;
};
/// For a job that was reported as failed, and that is to be retried instead.
struct Postpone {
    JobId job;
    Time pause;
};
struct AttemptStored {
    JobId job;
};
struct Ended {
    JobId job;
    algo::Outcome outcome;
    /// Of its input and output.
    std::size_t bytes = 0;
    TermSign term = TermSign::none;
};
/// It comes too late for a job whose command has ended.
struct Cancel {
    JobId job;
};
struct QueuesChecked {
    bool tasks_wait;
};
/// A request to leave. Each further one hurries it.
struct Leave {
    /// Whether the signal came to our guards too, and so to our commands.
    enum class Signalled { worker, all };
    Signalled signalled = Signalled::worker;
};
/// Due after any other events, after a change in these facts, and at `wake_at`. Jobs start and tasks
/// are asked for only now, so that a burst of events costs one change of consumers.
struct Tick {
    /// Results or output are not taken as fast as they come.
    bool is_backed_up = false;
    /// The broker has not yet confirmed every Report and HandBack.
    bool holds_deliveries = false;
    /// Of those, some are a Report's.
    bool holds_results = false;
    /// Tasks of an earlier connection are still being handed back.
    bool is_recovering = false;
    /// A holding queue is too new to be removed.
    bool has_new_queue = false;
    /// Whether each queue has a healthier worker. It matters only while we are not well.
    algo::HealthMonitor::Others others = algo::HealthMonitor::Others::some_are_well;
    /// Another worker has failed a task that is about to come back. It matters only to a drain.
    bool others_expect_retry = false;
    /// Another worker could start the job that is `held_up` at once.
    bool others_have_room = false;
};

}  // namespace event

namespace effect {

/// Answer with AttemptStored, once a crash would return the task with this count.
struct StoreAttempt {
    JobId job;
    Attempts attempt;
};
/// Answer with Ended.
struct Start {
    JobId job;
    Attempts attempt;
};
/// End its command: with TERM, and the second time with KILL.
struct Abort {
    JobId job;
    /// Only if it is still being prepared, so that no work is lost.
    bool if_unstarted = false;
};
/// Send the result that the job ended with, and then acknowledge it.
struct Report {
    JobId job;
    std::uint32_t attempt;
    Time took;
    /// More results are about to follow, and may share a sync on the broker.
    bool may_gather;
};
/// The same, with a failure for a job that has used up its attempts.
struct GiveUp {
    JobId job;
    std::uint32_t attempts;
};
/// The same, with EXPIRED.
struct Expire {
    JobId job;
};
/// The same, with CANCELLED.
struct Discard {
    JobId job;
    Time took{};
};
/// If its delivery went with the connection, there is nothing to do but forget it.
struct HandBack {
    JobId job;
    Attempts attempts;
};
/// How many more tasks the broker may send: that many in all, or as a steady supply from each queue.
struct Ask {
    enum class For { exactly, supply };
    For kind;
    std::size_t tasks;
    /// These queues are to send none.
    std::set<std::size_t> skipped;
    /// These are to send one instead of a supply, since their tasks may be long.
    std::set<std::size_t> unproven;
};
/// Answer with QueuesChecked, after the deliveries that are under way.
struct CheckQueues {};
/// Take no more tasks, and stop counting as a worker.
struct Resign {};
struct Close {};
/// Do not wait for the Close.
struct Exit {};

}  // namespace effect

using Event =
    std::variant<event::Connected, event::Disconnected, event::Delivered, event::AttemptStored, event::Ended,
                 event::Postpone, event::Cancel, event::QueuesChecked, event::Leave, event::Tick>;
using Effect = std::variant<effect::StoreAttempt, effect::Start, effect::Abort, effect::Report,
                            effect::GiveUp, effect::Expire, effect::Discard, effect::HandBack, effect::Ask,
                            effect::CheckQueues, effect::Resign, effect::Close, effect::Exit>;

class Scheduler {
public:
    struct Settings {
        std::size_t slots = 1;
        std::uint32_t max_attempts = 3;
        Time grace = std::chrono::seconds(60);
        /// Leave once the queues are empty.
        bool drain = false;
        /// Leave after this long without a job.
        std::optional<Time> idle;
        std::size_t queues = 1;
        QueueOrder order = QueueOrder::fewest_running;
    };

    explicit Scheduler(Settings settings)
        : settings_(settings), tuner_(settings.slots), declines_(settings.queues) {}

    std::vector<Effect> step(const Event& event, Time now);
    /// As of the last Tick.
    [[nodiscard]] std::optional<Time> wake_at() const { return wake_at_; }
    [[nodiscard]] bool is_leaving() const { return phase_ != Phase::working; }
    [[nodiscard]] const algo::HealthMonitor& monitor() const { return monitor_; }
    [[nodiscard]] bool expects_retry(Time now) const { return now < retry_expected_until_; }
    [[nodiscard]] QueueOrder order() const { return settings_.order; }
    [[nodiscard]] std::size_t busy_slots() const;
    /// Those that run or wait here.
    [[nodiscard]] std::vector<std::size_t> jobs_by_queue() const;
    /// A job that has long waited for the rest of its slots.
    [[nodiscard]] std::optional<JobId> held_up(Time now) const;
    /// It has left for want of work, but had no broker to get any from.
    [[nodiscard]] bool has_idled_offline() const { return has_idled_offline_; }

private:
    /// Leaving goes through these in order. Running jobs have their grace and are then aborted; the
    /// broker then has a moment to confirm what is left.
    enum class Phase { working, in_grace, aborting, settling, closing };

    struct Job {
        /// `sharing`: it runs alone, and it is being recorded that it will not. `disowned`: its connection
        /// is lost, and its command is being ended.
        enum class State { waiting, recording, running, sharing, disowned };

        JobId id;
        Attempts before;
        Attempts attempt;
        /// When it arrived; once it runs, when it started.
        Time since;
        Time retry_pause;
        std::uint64_t task;
        std::size_t queue;
        std::size_t slots;
        std::optional<Time> expires;
        State state = State::waiting;
        bool is_cancelled = false;
        bool has_reserved = false;
    };
    /// Of one queue, since a task was last taken from it. If one comes again, it has nothing else for us.
    struct Declines {
        std::set<std::uint64_t> tasks;
        Time since{};
        Time asks_again_at{};
    };
    /// An end that may be the first sign of a shutdown.
    struct Doubt {
        Job job;
        event::Ended ended;
        Time took;
    };

    void on(event::Connected connected);
    /// For a slot, before a task goes back to its queue.
    [[nodiscard]] Time longest_wait() const;
    void on(const event::Disconnected& disconnected);
    void on(const event::Delivered& delivered);
    void on(event::AttemptStored stored);
    void on(const event::Ended& ended);
    void on(event::Postpone postpone) { postponed_.emplace(now_ + postpone.pause, postpone.job); }
    void on(event::Cancel cancel);
    void on(event::QueuesChecked checked);
    void on(event::Leave leave);
    void on(event::Tick facts);

    void decline(const event::Delivered& delivered);
    void conclude(const Job& job, const event::Ended& ended, Time took);
    algo::Outcome blame(const Job& job, const algo::Outcome& outcome);
    [[nodiscard]] static Time doubt_after(TermSign term, Time took);
    void settle_doubts();
    void fill_slots();
    std::deque<Job>::iterator next_to_start();
    void activate(Job job);
    void start(Job& job);
    void ask_for_tasks(event::Tick facts);
    [[nodiscard]] bool wants_supply() const;
    void pass_on_waiting(event::Tick facts);
    bool has_idled(event::Tick facts);
    /// Jobs that have a slot, or have reserved all, but have no command yet go back among the waiting.
    void requeue_unstarted();
    void hand_back_waiting();
    void check_queues();
    void continue_leaving(event::Tick facts);
    void close();
    /// If it is not, `wake_at` comes no later.
    bool is_due(Time when);
    /// For a last attempt, or after failures, nothing may start just now.
    bool is_paused();
    /// Null unless there is one.
    Job* running_alone();
    [[nodiscard]] bool has_last_attempt() const;
    /// No worker has been able to start a command for so long that the submitters must be told.
    [[nodiscard]] bool is_hopeless() const;

    Settings settings_;
    PrefetchTuner tuner_;
    Time now_{};
    std::vector<Effect> effects_;
    std::optional<Time> wake_at_;

    bool is_connected_ = false;
    bool was_connected_ = false;
    Phase phase_ = Phase::working;
    /// Of the grace, or of the settling.
    Time deadline_{};
    Time left_at_{};

    std::deque<Job> waiting_;
    std::optional<Job> next_alone_;
    /// Each takes up its slots.
    std::map<JobId, Job> active_;
    /// By when each is settled.
    std::multimap<Time, Doubt> doubts_;
    /// By when each is handed back.
    std::multimap<Time, JobId> postponed_;
    /// The queues whose latest job was short.
    std::set<std::size_t> short_queues_;
    /// Those of the latest job, as a guess for the next.
    std::size_t usual_slots_ = 1;
    std::optional<Time> idle_since_;
    bool has_idled_offline_ = false;

    algo::HealthMonitor monitor_;
    /// The latest start or end of a command.
    Time last_activity_{};
    std::optional<Time> last_failed_start_;
    std::optional<Time> none_healthier_since_;
    /// By task: how often it could not be started here, just after another could.
    std::map<std::uint64_t, int> lone_failures_;
    std::vector<Declines> declines_;
    Time retry_expected_until_{};

    int unanswered_checks_ = 0;
    bool delivered_since_check_ = false;
    Time next_check_{};
};

}  // namespace warren::worker
