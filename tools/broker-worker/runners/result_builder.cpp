#include "runners/result_builder.h"

#include <fmt/core.h>

#include <algorithm>
#include <csignal>
#include <utility>

#include "warren/algo/match.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/task/log.h"

namespace warren::worker {
namespace {

constexpr std::size_t longest_status = std::size_t{1} << 20U;

bool is_shortage(int error) {
    return error == EMFILE || error == ENFILE || error == ENOMEM || error == EAGAIN || error == ENOSPC ||
           error == EIO;
}

}  // namespace

void ResultBuilder::begin(Assignment assignment) {
    assignment_ = std::move(assignment);
    result_ = {};
    status_line_.clear();
    has_overflowed_ = shows_term_ = handled_term_ = false;
    outcome_ = algo::Succeeded{};
    assignment_.on_status({.reason = "EXECUTING"});

    const io::Duration never = io::Duration::max();
    const io::Duration limit =
        std::min(limits_.timeout.value_or(never), assignment_.task->timeout.value_or(never));
    if (limit == never) return;
    timeout_.start(limit, [this, limit] {
        fail(task::Verdict::execution_timeout, "it ran longer than " + io::format_duration(limit));
    });
}

void ResultBuilder::take(Child::Output output, std::string_view bytes) {
    if (output != Child::Output::status && assignment_.on_output) assignment_.on_output(bytes);
    if (output == Child::Output::log) {
        result_.log += bytes;
        // With some slack, since each cut moves half of it.
        const std::size_t limit = std::max(limits_.max_output, task::shortest_cut_log);
        if (result_.log.size() > limit + limit / 4) task::cut_log(result_.log, limit);
        return;
    }
    if (output == Child::Output::status) return take_status(bytes);
    if (fits(result_.data.size() + bytes.size())) result_.data += bytes;
}

void ResultBuilder::take_status(std::string_view bytes) {
    // One byte too many, for `report` to see.
    const auto keep = [this](std::string_view part) {
        status_line_ += part.substr(0, longest_status + 1 - status_line_.size());
    };
    for (auto end = bytes.find('\n'); end != std::string_view::npos; end = bytes.find('\n')) {
        keep(bytes.substr(0, end));
        bytes.remove_prefix(end + 1);
        const std::string line = std::exchange(status_line_, {});
        if (!io::trim(line).empty()) report({.reason = std::string(io::trim(line))});
    }
    keep(bytes);
}

void ResultBuilder::report(task::Status status) {
    if (status.reason.size() + status.data.size() > longest_status) {
        status.reason =
            fmt::format("{} [cut: a status is limited to {}]",
                        io::utf8_prefix(status.reason, longest_status / 2), io::format_size(longest_status));
        status.data.clear();
    }
    assignment_.on_status(std::move(status));
}

bool ResultBuilder::fits(std::size_t bytes) {
    has_overflowed_ = has_overflowed_ || bytes > limits_.max_output;
    if (!has_overflowed_) return true;
    std::string().swap(result_.data);
    fail(task::Verdict::execution_error, fmt::format("its output passed the worker's --max-output of {}",
                                                     io::format_size(limits_.max_output)));
    return false;
}

void ResultBuilder::fail(task::Verdict verdict, const std::string& reason, algo::Outcome outcome) {
    if (is_cut_short()) return;
    result_.verdict = verdict;
    result_.reason = reason;
    outcome_ = std::move(outcome);
    child_.end();
}

void ResultBuilder::abort() {
    outcome_ = algo::Interrupted{};
    child_.end();
}

void ResultBuilder::judge(const io::Exit& exit, std::string_view program, ChosenBy chosen_by,
                          std::string_view folder) {
    if (exit.survivors)
        io::warn(fmt::format("a process that {} started could not be ended", io::quote(program)));
    ended_leftovers_ = exit.ended_leftovers(program);
    result_.exit = exit.status();
    shows_term_ = exit.shows_term() && !is_cut_short();
    handled_term_ = exit.handled_term && !is_cut_short();
    algo::Outcome outcome = exit.judge(program, folder);
    const auto* unstarted = std::get_if<algo::HostFault>(&outcome);
    if (unstarted != nullptr && chosen_by == ChosenBy::task && !is_shortage(exit.error))
        outcome = algo::TaskFault{unstarted->reason};
    const auto on_fault = [&](const auto& fault) {
        fail(task::Verdict::execution_error, fault.reason, fault);
    };
    // If we have ended it, for a time limit say, our own reason stands. Nothing does without a guard.
    const auto on_interrupted = [&](algo::Interrupted how) {
        const bool was_aborted = std::holds_alternative<algo::Interrupted>(outcome_);
        if (how.by == algo::Interrupted::By::lost_guard && !was_aborted) outcome_ = how;
        if (how.by == algo::Interrupted::By::deadline && !is_cut_short()) outcome_ = how;
    };
    std::visit(algo::Match{[](algo::Succeeded) {}, on_interrupted, on_fault}, outcome);
}

void ResultBuilder::judge_cpu_time(const io::Exit& exit) {
    // A shell or bubblewrap in between turns the signal into a status.
    if (!limits_.cpu_time || exit.status() != io::status_of_signal(SIGXCPU)) return;
    fail(task::Verdict::execution_timeout,
         "it used more than the worker's --cpu-time of " + io::format_duration(*limits_.cpu_time));
}

void ResultBuilder::end() {
    timeout_.cancel();
    take_status("\n");
    const Assignment ended = std::exchange(assignment_, {});
    if (const auto message = std::exchange(ended_leftovers_, std::nullopt)) {
        io::warn(fmt::format("task {}: {}", io::quote(ended.task->id), *message));
        result_.log += fmt::format("{}: {}\n", io::tool_name(), *message);
        if (result_.reason.empty()) result_.reason = *message;
    }
    task::cut_log(result_.log, limits_.max_output - std::min(limits_.max_output, result_.data.size()));
    ended.on_end({outcome_, std::move(result_), shows_term_, handled_term_});
}

}  // namespace warren::worker
