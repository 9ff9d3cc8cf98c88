// Runs a command for each task. One that moves files gets a scratch folder: fetch, run, return, remove.
#pragma once

#include "runners/command_runner.h"
#include "transfer/task_folder.h"
#include "warren/files/transfers.h"

namespace warren::worker {

class FileRunner final : public Runner {
public:
    FileRunner(io::Loop& loop, const amqp::BrokerOptions& broker, Workspace& workspace,
               std::vector<std::string> command, const Limits& limits);

    void run(Assignment assignment) override;
    void abort() override;
    void set_deadline(std::optional<io::Instant> deadline) override { command_.set_deadline(deadline); }
    [[nodiscard]] bool is_preparing() const override { return step_ == Step::fetching; }

private:
    enum class Step { running, fetching, returning };

    void on_fetched(const std::exception_ptr& failure);
    /// Returns the files of a success, removes the folder, and ends the assignment.
    void conclude(Ending ending);
    /// For a transfer that has failed.
    void fail(const std::exception_ptr& failure, task::Verdict verdict, std::string_view doing);

    Workspace& workspace_;
    CommandRunner command_;
    Step step_ = Step::running;
    bool aborted_ = false;
    Assignment assignment_;
    Ending ending_;
    std::optional<TaskFolder> folder_;
    /// Last, so that it has ended before what it works on.
    files::Transfers transfers_;
};

}  // namespace warren::worker
