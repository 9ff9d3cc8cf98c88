// Which tasks of a run are open, and what each arriving result means: so that every task is reported
// exactly once, though the broker repeats and reorders results. It does no I/O.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <string>
#include <unordered_map>

#include "fingerprints.h"
#include "warren/task/protocol.h"

namespace warren::submit {

/// A task's place among the good records of the input, from 1.
enum class TaskNumber : std::uint64_t {};

enum class ResultOrder { as_finished, as_given };

class Batch {
public:
    struct Judgement {
        enum class Kind {
            final,     ///< the task's result
            retry,     ///< submit the task again, as `round`
            repeat,    ///< says nothing new, but may be the broker's only copy until the task moves on
            obsolete,  ///< says nothing new
            foreign,   ///< belongs to another run
        };
        Kind kind;
        TaskNumber task{};
        std::uint32_t round = 0;
    };

    Batch(std::string run, std::uint32_t retries, ResultOrder order)
        : run_(std::move(run)), retries_(retries), order_(order) {}

    [[nodiscard]] TaskNumber next_number() const { return TaskNumber{added_ + 1}; }
    [[nodiscard]] bool knows(const std::string& id) const { return ids_.contains(id); }
    /// `id` must be new.
    TaskNumber add(const std::string& id);

    Judgement judge(const task::Result& result);
    /// The broker has confirmed a retry. Returns whether the results that led to it may now be dropped.
    bool resubmitted(TaskNumber task, std::uint32_t round);
    /// For a result that does not come from the broker. Returns false if the task has one already.
    bool finish(TaskNumber task);

    /// The next finished task whose turn it is to be reported.
    std::optional<TaskNumber> take_due();
    /// The tasks that others wait behind will not finish, so all that have are due.
    void stop_waiting_for_order();
    /// Its result is written, now or in an earlier run.
    void close(TaskNumber task);

    [[nodiscard]] std::uint64_t added() const { return added_; }
    [[nodiscard]] std::size_t open_tasks() const { return open_.size(); }
    /// The ids of the open tasks that have no result.
    [[nodiscard]] std::vector<std::string> unfinished() const;

private:
    enum class Stage { submitted, retrying, finished };
    struct Open {
        std::string id;
        Stage stage = Stage::submitted;
        std::uint32_t round = 0;
    };

    std::string run_;
    std::uint32_t retries_;
    ResultOrder order_;
    std::uint64_t added_ = 0;
    Fingerprints ids_;
    std::map<TaskNumber, Open> open_;
    std::unordered_map<std::string, TaskNumber> numbers_;
    std::deque<TaskNumber> finished_;
    TaskNumber last_due_{};
};

}  // namespace warren::submit
