#include "runners/persistent_runner.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "runners/command_runner.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/io/lines/json.h"
#include "warren/io/loop/signals.h"

namespace warren::worker {
namespace {

constexpr io::Duration reading_poll = std::chrono::milliseconds(2);
// After a first answer we wait as long again as it took, within these.
constexpr io::Duration shortest_first_pause = std::chrono::milliseconds(50);
constexpr io::Duration longest_first_pause = std::chrono::seconds(2);
constexpr io::Duration shortest_warm_up = std::chrono::seconds(1);
constexpr io::Duration longest_warm_up = std::chrono::seconds(30);

}  // namespace

PersistentRunner::PersistentRunner(io::Loop& loop, std::vector<std::string> command, const Limits& limits,
                                   std::size_t slot)
    : launch_{.command = in_slot(std::move(command), slot),
              .environment = {slot_variable(slot)},
              .limits = resource_limits(limits)},
      child_(loop, limits,
             {.on_bytes = [this](Child::Output output, std::string_view bytes) { on_bytes(output, bytes); },
              .on_exit = [this](const io::Exit& exit) { on_exit(exit); }}),
      builder_(loop, limits, child_),
      pause_(loop) {
    start();
}

void PersistentRunner::run(Assignment assignment) {
    question_ =
        io::Object().add("id", assignment.task->id).add_bytes("data", assignment.task->data).text() + '\n';
    builder_.begin(std::move(assignment));
    ask();
}

void PersistentRunner::start() {
    state_ = ProcessState::starting;
    started_at_ = io::Clock::now();
    first_output_after_.reset();
    child_.start(launch_);
}

void PersistentRunner::ask() {
    if (!child_.running()) start();
    if (state_ == ProcessState::spent) return;
    if (state_ != ProcessState::starting) return child_.write(question_);
    child_.write(std::string_view(question_).substr(0, 1));
    pause_.start(std::max(reading_poll, started_at_ + warm_up_ - io::Clock::now()),
                 [this] { await_reading(); });
}

void PersistentRunner::await_reading() {
    if (child_.unread_input() > 0) return pause_.start(reading_poll, [this] { await_reading(); });
    child_.drain(Child::Output::output);
    if (builder_.is_cut_short()) return;
    state_ = ProcessState::fresh;
    asked_at_ = io::Clock::now();
    warm_up_ = {};
    child_.write(std::string_view(question_).substr(1));
}

void PersistentRunner::on_bytes(Child::Output output, std::string_view bytes) {
    const bool is_output = output == Child::Output::output;
    if (state_ == ProcessState::spent || (!builder_.is_open() && output == Child::Output::status)) return;
    if (is_output && !first_output_after_) first_output_after_ = io::Clock::now() - started_at_;
    if (!builder_.is_open()) {
        // Kept, it would pass for the next task's answer, and every answer after it would be off by one.
        if (is_output) {
            state_ = ProcessState::spent;
            warm_up_ = std::clamp(*first_output_after_ * 2, shortest_warm_up, longest_warm_up);
            child_.end();
        }
        return io::warn(fmt::format(
            "{} wrote {} between tasks{}", launch_.command.front(), io::quote(io::trim(bytes)),
            is_output ? "; it must answer each line with one line, or answers go to the wrong tasks" : ""));
    }
    const std::size_t earlier = builder_.result().data.size();
    builder_.take(output, bytes);
    if (!is_output || builder_.is_cut_short()) return;
    if (has_answered_) return reject_output("as more than one line for one task");
    if (const auto line_end = bytes.find('\n'); line_end != std::string_view::npos)
        on_answer(earlier + line_end);
}

void PersistentRunner::on_answer(std::size_t line_end) {
    if (state_ == ProcessState::starting) return reject_output("before it had read the task");
    if (line_end + 1 < builder_.result().data.size())
        return reject_output("as more than one line for one task");
    if (child_.unread_input() > 1) return reject_output("before it had read the task");
    if (state_ == ProcessState::proven) return accept_answer();
    has_answered_ = true;
    builder_.stop_clock();
    pause_.start(std::clamp(io::Clock::now() - asked_at_, shortest_first_pause, longest_first_pause),
                 [this] { accept_answer(); });
}

void PersistentRunner::accept_answer() {
    has_answered_ = false;
    child_.drain(Child::Output::log);
    child_.drain(Child::Output::status);
    if (builder_.is_cut_short()) return;
    task::Result& result = builder_.result();
    result.data.pop_back();
    result.shape = task::Result::Shape::line;
    result.exit = 0;
    state_ = ProcessState::proven;
    if (io::told_to_leave() && child_.guard_got_term()) builder_.note_term();
    builder_.end();
}

void PersistentRunner::reject_output(std::string_view when) {
    builder_.fail(
        task::Verdict::proto_error,
        fmt::format("the process wrote {} {}; only answers may go to its standard output, so send a "
                    "banner or a log to standard error",
                    io::quote(io::trim(builder_.result().data)), when));
}

void PersistentRunner::on_exit(const io::Exit& exit) {
    pause_.cancel();
    if (!builder_.is_open()) return;
    if (std::exchange(has_answered_, false) && !builder_.is_cut_short() && !exit.shows_term())
        return accept_answer();
    // One that leaves after its last answer has not failed the task that it never read.
    const bool never_asked = state_ == ProcessState::spent ||
                             (state_ == ProcessState::proven && child_.unread_input() >= question_.size());
    if (never_asked && !builder_.is_cut_short()) return ask();
    builder_.judge(exit, launch_.command.front(), ResultBuilder::ChosenBy::worker);
    builder_.fail(task::Verdict::execution_error, "the process ended without an answer");
    builder_.end();
}

}  // namespace warren::worker
