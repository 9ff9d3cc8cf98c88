// What the worker does with its jobs: which to start, how many to ask for, and how to leave.
//
// The broker holds a task until we acknowledge it, and gives it to another worker if we die. So each
// job that is delivered leaves here in exactly one way: with a Report, with a HandBack, or with the
// connection that brought it. On the way,
//
//   1. it waits for a slot, but only briefly, since another worker may be free;
//   2. any attempt but its first is recorded on the broker, so that a crash counts (see attempts.h);
//   3. it runs. A last attempt runs alone, so a crash then is its own fault and no other task's.
//
// The connection and the jobs have states of their own. A job that loses its connection is aborted,
// since the broker gives its task to others, but it keeps its slot until its command has ended.
//
// There is no I/O here. Worker turns what happens into events, and carries out the effects in order.
#pragma once

#include <deque>
#include <map>
#include <vector>

#include "scheduler/attempts.h"
#include "scheduler/prefetch_tuner.h"
#include "warren/algo/outcome.h"

namespace warren::worker {

/// A reading of a steady clock.
using Time = std::chrono::nanoseconds;

namespace event {

/// The queues are declared, and can be consumed.
struct Connected {};
struct Disconnected {};
struct Delivered {
    JobId job;
    Attempts before;
};
struct AttemptStored {
    JobId job;
};
struct Ended {
    JobId job;
    algo::Outcome outcome;
    /// Of its input and output.
    std::size_t bytes = 0;
};
struct QueuesChecked {
    bool tasks_wait;
};
/// A request to leave. Each further one hurries it.
struct Leave {};
/// Due after any other events, after a change in these facts, and at `wake_at`. Jobs start and tasks
/// are asked for only now, so that a burst of events costs one change of consumers.
struct Tick {
    /// Results or output are not taken as fast as they come.
    bool is_backed_up = false;
    /// The broker has not yet confirmed every Report and HandBack.
    bool holds_deliveries = false;
    /// An earlier connection's queues are still being cleared.
    bool is_recovering = false;
    /// A holding queue is too new to be removed.
    bool has_new_queue = false;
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
/// Send the result of the job that has just ended, and then acknowledge it.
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
struct HandBack {
    JobId job;
    Attempts attempts;
};
/// Its delivery is gone, so there is nothing to tell the broker.
struct Forget {
    JobId job;
};
/// How many more tasks the broker may send: that many in all, or as a steady supply from each queue.
struct Ask {
    enum class For { exactly, supply };
    For kind;
    std::size_t tasks;
};
/// Answer with QueuesChecked, after the deliveries that are under way.
struct CheckQueues {};
/// Take no more tasks, and stop counting as a worker.
struct Resign {};
struct Close {};
/// Do not wait for the Close.
struct Exit {};

}  // namespace effect

using Event = std::variant<event::Connected, event::Disconnected, event::Delivered, event::AttemptStored,
                           event::Ended, event::QueuesChecked, event::Leave, event::Tick>;
using Effect = std::variant<effect::StoreAttempt, effect::Start, effect::Abort, effect::Report,
                            effect::GiveUp, effect::HandBack, effect::Forget, effect::Ask,
                            effect::CheckQueues, effect::Resign, effect::Close, effect::Exit>;

class Scheduler {
public:
    struct Settings {
        std::size_t slots = 1;
        std::uint32_t max_attempts = 3;
        Time grace = std::chrono::seconds(60);
        /// Leave once the queues are empty.
        bool drain = false;
    };

    explicit Scheduler(Settings settings) : settings_(settings), tuner_(settings.slots) {}

    std::vector<Effect> step(const Event& event, Time now);
    /// As of the last Tick.
    [[nodiscard]] std::optional<Time> wake_at() const { return wake_at_; }
    [[nodiscard]] bool is_leaving() const { return phase_ != Phase::working; }

private:
    /// Leaving goes through these in order. Running jobs have their grace and are then aborted; the
    /// broker then has a moment to confirm what is left.
    enum class Phase { working, in_grace, aborting, settling, closing };

    struct Job {
        /// `disowned`: its connection is lost, and its command is being ended.
        enum class State { waiting, recording, running, disowned };

        JobId id;
        Attempts before;
        Attempts attempt;
        /// When it arrived; once it runs, when it started.
        Time since;
        State state = State::waiting;
    };

    void on(event::Connected) { is_connected_ = true; }
    void on(event::Disconnected);
    void on(const event::Delivered& delivered);
    void on(event::AttemptStored recorded) { start(active_.at(recorded.job)); }
    void on(const event::Ended& ended);
    void on(event::QueuesChecked checked);
    void on(event::Leave);
    void on(event::Tick facts);

    void fill_slots();
    void activate(Job job);
    void start(Job& job);
    void ask_for_tasks(event::Tick facts);
    /// Jobs that have a slot, or have reserved all, but have no command yet go back among the waiting.
    void requeue_unstarted();
    void hand_back_waiting();
    void check_queues();
    void continue_leaving(event::Tick facts);
    void close();
    /// If it is not, `wake_at` comes no later.
    bool is_due(Time when);
    /// A last attempt runs, or waits for the others to end: nothing else may start.
    [[nodiscard]] bool is_reserved() const;

    Settings settings_;
    PrefetchTuner tuner_;
    Time now_{};
    std::vector<Effect> effects_;
    std::optional<Time> wake_at_;

    bool is_connected_ = false;
    Phase phase_ = Phase::working;
    /// Of the grace, or of the settling.
    Time deadline_{};

    std::deque<Job> waiting_;
    std::optional<Job> next_alone_;
    /// Each takes up a slot.
    std::map<JobId, Job> active_;

    int unanswered_checks_ = 0;
    bool delivered_since_check_ = false;
    Time next_check_{};
};

}  // namespace warren::worker
