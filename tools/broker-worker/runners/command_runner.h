// Starts a command anew for each task: the task's own if it has one, or else the worker's.
#pragma once

#include "runners/result_builder.h"

namespace warren::worker {

class CommandRunner final : public Runner {
public:
    CommandRunner(io::Loop& loop, std::vector<std::string> command, const Limits& limits,
                  io::Guard::Cleanup cleanup);

    void run(Assignment assignment) override { run_in({}, std::move(assignment)); }
    /// An empty `scratch` folder leaves the choice to the task.
    void run_in(const std::string& scratch, Assignment assignment);
    /// For the `cleanup`.
    void set_note(std::string note) { child_.set_note(std::move(note)); }
    void abort() override { builder_.abort(); }
    void set_deadline(std::optional<io::Instant> deadline) override { child_.set_deadline(deadline); }

private:
    void on_exit(const io::Exit& exit);

    std::vector<std::string> command_;
    // Of the task that runs:
    std::string program_;
    std::string directory_;
    std::string missing_directory_;
    ResultBuilder::ChosenBy chosen_by_{};

    Child child_;
    ResultBuilder builder_;
    io::Deferred end_unstarted_;
};

/// Throws a Failure with a shell's status, 126 or 127, if every task would find that it cannot be run.
void check_startable(const std::string& program);

/// The worker's own command, with the slot's number for an argument {%}.
std::vector<std::string> in_slot(std::vector<std::string> command, std::size_t slot);

std::string slot_variable(std::size_t slot);
/// That, WARREN_TASK_ID and WARREN_ATTEMPT.
std::vector<std::string> variables_of(const Assignment& assignment);

}  // namespace warren::worker
