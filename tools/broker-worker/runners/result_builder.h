// What a process says and does while it works on one task, and the result that follows from it.
#pragma once

#include "runners/child.h"
#include "runners/runner.h"

namespace warren::worker {

class ResultBuilder {
public:
    /// A program that is missing or unfit is the fault of whoever chose it.
    enum class ChosenBy { worker, task };

    /// `child` is ended when the task's time or output runs out.
    ResultBuilder(io::Loop& loop, const Limits& limits, Child& child)
        : limits_(limits), child_(child), timeout_(loop) {}

    /// Reports EXECUTING, and starts the clock.
    void begin(Assignment assignment);
    [[nodiscard]] bool is_open() const { return assignment_.task != nullptr; }

    void take(Child::Output output, std::string_view bytes);
    void report(task::Status status);
    /// Fails the task if that much output passes --max-output. The log is cut instead; statuses do not count.
    bool fits(std::size_t bytes);
    /// Ends the child, and keeps the first such verdict whatever it does from now on.
    void fail(task::Verdict verdict, const std::string& reason) {
        fail(verdict, reason, algo::TaskFault{reason});
    }
    void abort();
    /// The work is done, though its result is held back.
    void stop_clock() { timeout_.cancel(); }
    /// For an answer from a process that has not exited.
    void note_term() { shows_term_ = true; }
    /// Whether the child is being ended.
    [[nodiscard]] bool is_cut_short() const { return !std::holds_alternative<algo::Succeeded>(outcome_); }

    /// Lets the child's exit decide, unless something already has. The other arguments are for the message.
    void judge(const io::Exit& exit, std::string_view program, ChosenBy chosen_by,
               std::string_view folder = {});
    /// Before that, for a child that was started with the `limits`.
    void judge_cpu_time(const io::Exit& exit);
    [[nodiscard]] const Limits& limits() const { return limits_; }
    task::Result& result() { return result_; }
    /// Gives the result to the assignment.
    void end();

private:
    void fail(task::Verdict verdict, const std::string& reason, algo::Outcome outcome);
    void take_status(std::string_view bytes);

    const Limits& limits_;
    Child& child_;
    io::Timer timeout_;
    Assignment assignment_;
    task::Result result_;
    std::string status_line_;
    bool has_overflowed_ = false;
    algo::Outcome outcome_;
    std::optional<std::string> ended_leftovers_;
    bool shows_term_ = false;
    bool handled_term_ = false;
};

}  // namespace warren::worker
