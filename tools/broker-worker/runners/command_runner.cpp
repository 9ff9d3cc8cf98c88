#include "runners/command_runner.h"

#include <fmt/core.h>

namespace warren::worker {
namespace {

// Only a whole argument is replaced: inside a shell script the data would become code.
constexpr std::string_view placeholder = "{}";

}  // namespace

CommandRunner::CommandRunner(io::Loop& loop, std::vector<std::string> command, const Limits& limits)
    : command_(std::move(command)),
      limits_(limits),
      child_(loop, {.on_bytes = [this](Child::Output output,
                                       std::string_view bytes) { builder_.take(output, bytes); },
                    .on_exit =
                        [this](const io::Exit& exit) {
                            builder_.judge(exit, program_);
                            builder_.end();
                        }}),
      builder_(loop, limits, child_),
      end_unstarted_(loop, [this] { builder_.end(); }) {}

void CommandRunner::run(Assignment assignment) {
    const std::string& data = assignment.task->data;
    io::Launch launch{
        .command = command_, .environment = variables_of(assignment), .kill_after = limits_.kill_after};
    builder_.begin(std::move(assignment));
    for (std::string& argument : launch.command) {
        if (argument != placeholder) continue;
        if (data.find('\0') != std::string::npos) {
            builder_.fail(task::Verdict::execution_error,
                          "its data has a NUL byte, so it cannot stand for {}");
            return end_unstarted_.schedule();
        }
        argument = data;
    }
    program_ = launch.command.front();
    child_.start(std::move(launch));
    child_.write(data);
    child_.close_input();
}

std::vector<std::string> variables_of(const Assignment& assignment) {
    return {"WARREN_TASK_ID=" + assignment.task->id, fmt::format("WARREN_ATTEMPT={}", assignment.attempt)};
}

}  // namespace warren::worker
