// Keeps one process, which reads a line for each task and answers with a line.
#pragma once

#include "runners/result_builder.h"

namespace warren::worker {

class PersistentRunner final : public Runner {
public:
    PersistentRunner(io::Loop& loop, std::vector<std::string> command, const Limits& limits);

    void run(Assignment assignment) override;
    void abort() override { builder_.abort(); }

private:
    /// A process is `proven` once it has answered, and `spent` once it is being replaced between tasks.
    enum class ProcessState { fresh, proven, spent };

    void start();
    void ask();
    void on_bytes(Child::Output output, std::string_view bytes);
    void on_answer(std::size_t line_end);
    void on_exit(const io::Exit& exit);

    io::Launch launch_;
    Child child_;
    ResultBuilder builder_;
    std::string question_;
    ProcessState state_ = ProcessState::fresh;
};

}  // namespace warren::worker
