// Keeps one process, which reads a line for each task and answers with a line.
//
// Answers are matched by their order alone, so a banner would put every one off by one. A new process
// therefore gets only the first byte of its first line until it has read that: a line that it ends before is
// no answer. In case something else reads for it, its first answer must also stay its only line for a while.
// And once a process has written between tasks, the next is given time to do the same before it is asked.
#pragma once

#include "runners/result_builder.h"

namespace warren::worker {

class PersistentRunner final : public Runner {
public:
    PersistentRunner(io::Loop& loop, std::vector<std::string> command, const Limits& limits,
                     std::size_t slot);

    void run(Assignment assignment) override;
    void abort() override { builder_.abort(); }
    void set_deadline(std::optional<io::Instant> deadline) override { child_.set_deadline(deadline); }

private:
    /// A process is `starting` until it reads, `proven` once it has answered, and `spent` once it is being
    /// replaced between tasks.
    enum class ProcessState { starting, fresh, proven, spent };

    void start();
    void ask();
    void await_reading();
    void on_bytes(Child::Output output, std::string_view bytes);
    void on_answer(std::size_t line_end);
    void accept_answer();
    void reject_output(std::string_view when);
    void on_exit(const io::Exit& exit);

    io::Launch launch_;
    Child child_;
    ResultBuilder builder_;
    std::string question_;
    ProcessState state_ = ProcessState::starting;
    io::Timer pause_;
    io::Instant started_at_;
    /// From the start of the latest process that wrote anything.
    std::optional<io::Duration> first_output_after_;
    io::Duration warm_up_{};
    io::Instant asked_at_;
    /// Whether the pause is that after a first answer.
    bool has_answered_ = false;
};

}  // namespace warren::worker
