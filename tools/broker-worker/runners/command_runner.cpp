#include "runners/command_runner.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "warren/io/base/text.h"

namespace warren::worker {
namespace {

// Only a whole argument is replaced: inside a shell script the data would become code.
constexpr std::string_view placeholder = "{}";

bool is_relative_path(const std::string& program) {
    return !program.starts_with('/') && program.find('/') != std::string::npos;
}

}  // namespace

CommandRunner::CommandRunner(io::Loop& loop, std::vector<std::string> command, const Limits& limits,
                             io::Guard::Cleanup cleanup)
    : command_(std::move(command)),
      child_(
          loop, limits,
          {.on_bytes = [this](Child::Output output, std::string_view bytes) { builder_.take(output, bytes); },
           .on_exit = [this](const io::Exit& exit) { on_exit(exit); },
           .on_leftovers = [this] { builder_.stop_clock(); }},
          std::move(cleanup)),
      builder_(loop, limits, child_),
      end_unstarted_(loop, [this] { builder_.end(); }) {}

void CommandRunner::run_in(const std::string& scratch, Assignment assignment) {
    const std::string& data = assignment.task->data;
    const bool has_own = !assignment.task->command.empty();
    io::Launch launch{.command = has_own ? task::command_in_slot(*assignment.task, assignment.slot)
                                         : in_slot(command_, assignment.slot),
                      .environment = variables_of(assignment),
                      .limits = resource_limits(builder_.limits())};
    chosen_by_ = has_own || command_.front() == placeholder ? ResultBuilder::ChosenBy::task
                                                            : ResultBuilder::ChosenBy::worker;
    const std::string& wanted = scratch.empty() ? assignment.task->directory : scratch;
    const bool can_enter = !scratch.empty() ||
                           (has_own && wanted.starts_with('/') && access((wanted + "/.").c_str(), X_OK) == 0);
    // The worker's own ./program is where the worker was started.
    if (std::string& program = launch.command.front(); can_enter && !has_own && is_relative_path(program)) {
        std::error_code error;
        program = std::filesystem::absolute(program, error);
    }
    directory_ = launch.directory = can_enter ? wanted : "";
    missing_directory_ = has_own && !can_enter ? wanted : "";
    if (can_enter) launch.environment.push_back("PWD=" + wanted);
    builder_.begin(std::move(assignment));
    for (std::string& argument : launch.command) {
        if (!has_own && argument == placeholder) argument = data;
        if (argument.find('\0') == std::string::npos) continue;
        builder_.fail(
            task::Verdict::execution_error,
            has_own ? "its command has a NUL byte" : "its data has a NUL byte, so it cannot stand for {}");
        return end_unstarted_.schedule();
    }
    program_ = launch.command.front();
    child_.start(std::move(launch));
    child_.write(data);
    child_.close_input();
}

void CommandRunner::on_exit(const io::Exit& exit) {
    builder_.judge_cpu_time(exit);
    builder_.judge(exit, program_, chosen_by_, is_relative_path(program_) ? directory_ : "");
    task::Result& result = builder_.result();
    if (!missing_directory_.empty()) {
        result.reason += fmt::format("{}{}, for want of {}", result.reason.empty() ? "" : "; ",
                                     task::ran_elsewhere, io::quote(missing_directory_));
    }
    builder_.end();
}

void check_startable(const std::string& program) {
    const std::optional<io::Exit> exit =
        program == placeholder ? std::nullopt : io::foresee_failed_start(program);
    if (!exit) return;
    throw io::Failure(static_cast<io::ExitCode>(exit->status()),
                      std::get<algo::HostFault>(exit->judge(program)).reason);
}

std::vector<std::string> in_slot(std::vector<std::string> command, std::size_t slot) {
    std::ranges::replace(command, task::slot_placeholder, std::to_string(slot));
    return command;
}

std::string slot_variable(std::size_t slot) {
    return fmt::format("WARREN_SLOT={}", slot);
}

std::vector<std::string> variables_of(const Assignment& assignment) {
    return {"WARREN_TASK_ID=" + assignment.task->id, fmt::format("WARREN_ATTEMPT={}", assignment.attempt),
            slot_variable(assignment.slot)};
}

}  // namespace warren::worker
