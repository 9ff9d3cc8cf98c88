#include "runners/persistent_runner.h"

#include <fmt/core.h>

#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/io/lines/json.h"

namespace warren::worker {

PersistentRunner::PersistentRunner(io::Loop& loop, std::vector<std::string> command, const Limits& limits)
    : launch_{.command = std::move(command), .kill_after = limits.kill_after},
      child_(loop,
             {.on_bytes = [this](Child::Output output, std::string_view bytes) { on_bytes(output, bytes); },
              .on_exit = [this](const io::Exit& exit) { on_exit(exit); }}),
      builder_(loop, limits, child_) {
    start();
}

void PersistentRunner::run(Assignment assignment) {
    question_ =
        io::Object().add("id", assignment.task->id).add_bytes("data", assignment.task->data).text() + '\n';
    builder_.begin(std::move(assignment));
    ask();
}

void PersistentRunner::start() {
    state_ = ProcessState::fresh;
    child_.start(launch_);
}

void PersistentRunner::ask() {
    if (!child_.running()) start();
    if (state_ != ProcessState::spent) child_.write(question_);
}

void PersistentRunner::on_bytes(Child::Output output, std::string_view bytes) {
    const bool is_output = output == Child::Output::output;
    if (state_ == ProcessState::spent || (!builder_.is_open() && output == Child::Output::status)) return;
    if (!builder_.is_open()) {
        // Kept, it would pass for the next task's answer, and every answer after it would be off by one.
        if (is_output) {
            state_ = ProcessState::spent;
            child_.end();
        }
        return io::warn(fmt::format("{} wrote {} between tasks{}", launch_.command.front(),
                                    io::quote(io::trim(bytes)),
                                    is_output ? "; it must answer each line with one line" : ""));
    }
    const std::size_t earlier = builder_.result().data.size();
    builder_.take(output, bytes);
    if (!is_output || builder_.is_cut_short()) return;
    if (const auto line_end = bytes.find('\n'); line_end != std::string_view::npos)
        on_answer(earlier + line_end);
}

void PersistentRunner::on_answer(std::size_t line_end) {
    task::Result& result = builder_.result();
    if (line_end + 1 < result.data.size()) {
        return builder_.fail(task::Verdict::proto_error, "the process answered with more than one line");
    }
    if (child_.unread_input() > 1) {
        return builder_.fail(task::Verdict::proto_error, "the process answered before it had read the task");
    }
    child_.drain(Child::Output::log);
    child_.drain(Child::Output::status);
    if (builder_.is_cut_short()) return;
    result.data.resize(line_end);
    result.shape = task::Result::Shape::line;
    result.exit = 0;
    state_ = ProcessState::proven;
    builder_.end();
}

void PersistentRunner::on_exit(const io::Exit& exit) {
    if (!builder_.is_open()) return;
    // One that leaves after its last answer has not failed the task that it never read.
    const bool never_asked = state_ == ProcessState::spent ||
                             (state_ == ProcessState::proven && child_.unread_input() >= question_.size());
    if (never_asked && !builder_.is_cut_short()) return ask();
    builder_.judge(exit, launch_.command.front());
    builder_.fail(task::Verdict::execution_error, "the process ended without an answer");
    builder_.end();
}

}  // namespace warren::worker
