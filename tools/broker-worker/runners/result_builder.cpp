#include "runners/result_builder.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::worker {
namespace {

// What a status costs us besides its text, while the broker has not taken it.
constexpr std::size_t status_overhead = 256;

}  // namespace

void ResultBuilder::begin(Assignment assignment) {
    assignment_ = std::move(assignment);
    result_ = {};
    status_line_.clear();
    used_ = 0;
    aborted_ = false;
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
    if (!fits(bytes.size())) return;
    if (output == Child::Output::status) return take_status(bytes);
    (output == Child::Output::output ? result_.data : result_.log) += bytes;
}

void ResultBuilder::take_status(std::string_view bytes) {
    for (auto end = bytes.find('\n'); end != std::string_view::npos; end = bytes.find('\n')) {
        status_line_ += bytes.substr(0, end);
        bytes.remove_prefix(end + 1);
        const std::string line = std::exchange(status_line_, {});
        if (!io::trim(line).empty()) report({.reason = std::string(io::trim(line))});
    }
    status_line_ += bytes;
}

void ResultBuilder::report(task::Status status) {
    if (!assignment_.task->reply.status.empty() && fits(status_overhead))
        assignment_.on_status(std::move(status));
}

bool ResultBuilder::fits(std::size_t bytes) {
    used_ += bytes;
    if (used_ <= limits_.max_output) return true;
    std::string().swap(result_.data);
    fail(task::Verdict::execution_error, fmt::format("its output passed the worker's --max-output of {}",
                                                     io::format_size(limits_.max_output)));
    return false;
}

void ResultBuilder::fail(task::Verdict verdict, std::string reason) {
    if (is_cut_short()) return;
    result_.verdict = verdict;
    result_.reason = std::move(reason);
    child_.end();
}

void ResultBuilder::abort() {
    aborted_ = true;
    child_.end();
}

void ResultBuilder::judge(const io::Exit& exit, std::string_view program, std::string_view folder) {
    if (exit.survivors)
        io::warn(fmt::format("a process that {} started could not be ended", io::quote(program)));
    if (exit.cause == io::Exit::Cause::guard_lost) aborted_ = true;
    result_.exit = exit.status();
    if (exit.cause == io::Exit::Cause::not_started) {
        fail(task::Verdict::execution_error, exit.why_not_started(program, folder));
    } else if (exit.signal != 0) {
        fail(task::Verdict::execution_error,
             fmt::format("killed by signal {} ({})", exit.signal, strsignal(exit.signal)));
    } else if (exit.exit_code != 0) {
        fail(task::Verdict::execution_error, fmt::format("exit status {}", exit.exit_code));
    }
}

void ResultBuilder::end() {
    timeout_.cancel();
    take_status("\n");
    const Assignment ended = std::exchange(assignment_, {});
    ended.on_end(aborted_ ? std::nullopt : std::optional(std::move(result_)));
}

}  // namespace warren::worker
