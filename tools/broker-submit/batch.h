// Which tasks of a run are open, what each arriving result means, and when the broker may forget it.
//
// The broker repeats and reorders results, a task may run twice, and we may crash at any moment. Yet each
// task must be reported exactly once. The invariant: while a task is open, the broker still holds either
// the task or a result for it. So a result is acknowledged only
//
//   1. when its task is closed, which is after the result is written and noted in the journal;
//   2. when the broker has confirmed the retry that it led to;
//   3. when it is parked (see parking.h); or
//   4. at once, if one of those has happened already.
//
// A repeat is held like the first copy: after a lost connection it may be the only one. There is no I/O
// here; Submission makes the calls, and acknowledges what `take_acks` returns.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <string>
#include <unordered_map>
#include <utility>

#include "results/fingerprints.h"
#include "warren/amqp/message.h"
#include "warren/task/protocol.h"

namespace warren::submit {

/// A task's place in the input, from 1. Bad records count only for `run`.
enum class TaskNumber : std::uint64_t {};

/// How often --resume-failed has sent a task again. Each pass has a run of its own on the ticket, so that
/// nothing takes a result of an earlier one for this one's: not we, nor --output, nor a released `collect`.
enum class Pass : std::uint32_t { first = 0 };
constexpr Pass next(Pass pass) {
    return Pass{static_cast<std::uint32_t>(pass) + 1};
}

enum class ResultOrder { as_finished, as_given };

class Batch {
public:
    struct Disposition {
        enum class Kind {
            final,     ///< the task's result
            retry,     ///< submit the task again, as `round` of `pass`
            repeat,    ///< says nothing new, but may be the broker's only copy until the task moves on
            obsolete,  ///< says nothing new
            foreign,   ///< belongs to another run
        };
        Kind kind;
        TaskNumber task{};
        std::uint32_t round = 0;
        Pass pass = Pass::first;
    };
    /// What follows from a failure with no retry left.
    enum class OnFailure { report, start_next_pass };

    Batch(std::string run, std::uint32_t retries, ResultOrder order)
        : run_(std::move(run)), retries_(retries), order_(order) {}

    [[nodiscard]] TaskNumber next_number() const { return TaskNumber{added_ + 1}; }
    [[nodiscard]] bool knows(const std::string& id) const;
    /// For the next task, if it brings none.
    [[nodiscard]] std::string next_id() const { return run_ + '-' + std::to_string(added_ + 1); }
    [[nodiscard]] std::string run_of(Pass pass) const;
    [[nodiscard]] bool is_own(std::string_view run) const { return run.substr(0, run.find('.')) == run_; }
    /// Null unless the task is open.
    [[nodiscard]] std::optional<TaskNumber> number_of(const std::string& id) const;
    [[nodiscard]] bool is_finished(TaskNumber task) const { return open_.at(task).stage == Stage::finished; }
    /// `id` must be new.
    TaskNumber add(const std::string& id);
    /// For each task that still needs a result.
    void open(TaskNumber task, const std::string& id, Pass pass);
    /// That task is yet to be opened, so in order no later one is due.
    void await_opening(std::optional<TaskNumber> task) { unopened_ = task; }

    /// A foreign result is left to the caller. All others come out of `take_acks` in their time.
    Disposition receive(const task::Result& result, amqp::DeliveryTag tag,
                        OnFailure on_failure = OnFailure::report);
    /// For a failure that is known without a result. Returns the retry.
    Disposition start_next_pass(TaskNumber task);
    /// A retry is on its way. Its result may overtake the confirm.
    void resending(TaskNumber task);
    /// The broker has confirmed a retry.
    void resubmitted(TaskNumber task, std::uint32_t round);
    /// For a result that does not come from the broker. Returns false if the task has one already.
    bool finish(TaskNumber task);

    /// The next finished task whose turn it is to be reported.
    std::optional<TaskNumber> take_due();
    /// The tasks that others wait behind will not finish, so all that have are due.
    void stop_waiting_for_order();
    /// Its result is written.
    void close(TaskNumber task);

    /// The finished tasks that wait for their turn, and for which a result is not acknowledged.
    [[nodiscard]] std::vector<TaskNumber> held_for_order() const;
    /// Its result is safe somewhere else.
    void release(TaskNumber task) { release_held(open_.at(task)); }
    /// The results that the broker may forget now.
    std::vector<amqp::DeliveryTag> take_acks() { return std::exchange(acks_, {}); }
    /// The broker has taken back all that was not acknowledged.
    void disconnected();

    [[nodiscard]] std::uint64_t added() const { return added_; }
    [[nodiscard]] std::size_t open_tasks() const { return open_.size(); }
    /// The ids of the open tasks that have no result.
    [[nodiscard]] std::vector<std::string> unfinished() const;

private:
    /// A retry is `pausing` until it is sent, and then `unconfirmed`.
    enum class Stage { submitted, pausing, unconfirmed, finished };
    struct Open {
        std::string id;
        Pass pass;
        Stage stage = Stage::submitted;
        std::uint32_t round = 0;
        std::vector<amqp::DeliveryTag> held;
    };

    Disposition judge(const task::Result& result, OnFailure on_failure);
    void release_held(Open& open);

    std::string run_;
    std::uint32_t retries_;
    ResultOrder order_;
    std::uint64_t added_ = 0;
    /// Only those that tasks have brought.
    Fingerprints ids_;
    std::map<TaskNumber, Open> open_;
    std::unordered_map<std::string, TaskNumber> numbers_;
    std::deque<TaskNumber> finished_;
    TaskNumber last_due_{};
    std::optional<TaskNumber> unopened_;
    std::vector<amqp::DeliveryTag> acks_;
};

}  // namespace warren::submit
