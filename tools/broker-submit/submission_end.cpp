// The end of a Submission: what stays on the broker and in the journal, and what the user is told.
#include <fmt/core.h>

#include <csignal>

#include "control/canceller.h"
#include "leave.h"
#include "submission.h"
#include "warren/amqp/watchdog.h"

namespace warren::submit {
namespace {

constexpr std::size_t ids_in_a_message = 10;

}  // namespace

int Submission::run() {
    const io::Instant start = io::Clock::now();
    io::Timer goodbye(loop_);
    const auto give_up = [this, &goodbye] {
        loop_.stop(io::ExitCode::try_again);
        if (!connection_.is_open()) io::warn(amqp::out_of_reach(connection_));
        goodbye.start(amqp::longest_late_goodbye, [this] { loop_.stop(); });
    };
    if (options_.wait) deadline_.start(*options_.wait, give_up);
    if (options_.wait) reporter_.warn_of_stalls();
    if (io::Progress::has_terminal()) show_progress();
    int status = 0;
    try {
        status = run_then_leave(loop_, connection_, [this] { clean_up(); });
    } catch (const io::Failure& failure) {
        cancel_if_unwanted(io::status_of(failure.code()));
        remove_files();
        if (!failure.is_of_output() || reporter_.has_spool_failed()) write_rest();
        throw;
    }
    cancel_if_unwanted(status);
    remove_files();
    write_rest();
    if (input_state_ == InputState::cut_off && (status == 0 || !has_started_)) {
        throw io::Failure(
            io::ExitCode::try_again,
            fmt::format("the input is not whole: the batch before this one, with the journal {}, has "
                        "not finished; run the same pipeline again",
                        stage_.value().previous()->journal()));
    }
    say_how_it_ended(status, io::Clock::now() - start);
    if (status != 0) return status;
    if (input_.saw_bad_records()) return io::status_of(io::ExitCode::bad_input);
    return io::status_of(summary_.has_failures() ? io::ExitCode::said_no : io::ExitCode::ok);
}

void Submission::clean_up() {
    phase_ = Phase::ending;
    input_.pause();
    deadline_.cancel();
    redraw_.cancel();
    io::Progress::erase();
    next_check_.cancel();
    loss_watch_.on_lost();
    parking_.on_lost();
    manifest_.close();
    notices_.withdraw();
    uploader_.stop();
    reporter_.stop_saving();
    const bool is_finished =
        is_complete_ && (summary_.counts().dropped == 0 || !journal_) && input_state_ != InputState::cut_off;
    const bool is_over = is_finished || !has_sent_;
    if (journal_) journal_->sync();
    if (stage_ && is_finished)
        stage_->finish(keeps_journal() ? Stage::JournalFate::keep : Stage::JournalFate::remove);
    if (stage_ && !is_finished && stage_->transcript() != nullptr) stage_->transcript()->linger();
    if (stage_ && !is_finished && is_over) stage_->abandon();
    const Client::Life life = reply_queues_.client().life;
    if (life == Client::Life::named || (options_.detach && has_sent_)) return;
    using Late = ReplyQueues::LateResults;
    if (is_over || life == Client::Life::one_run)
        reply_queues_.remove(is_over && !has_foreign_worker_ ? Late::impossible : Late::possible);
}

// Scripts from before there were `run` and `cancel` may rely on its removal.
bool Submission::keeps_journal() const {
    return journal_ && has_sent_ && !options_.detach &&
           (options_.resume_failed || summary_.counts().cancelled > 0 ||
            (options_.command && (summary_.has_failures() || input_.saw_bad_records())));
}

void Submission::cancel_if_unwanted(int status) {
    const Client& client = reply_queues_.client();
    const bool is_for_nobody =
        client.life == Client::Life::one_run && status != io::status_of(io::ExitCode::try_again);
    if (!options_.command || journal_ || !has_sent_ || is_complete_) return;
    if (!is_for_nobody && status != io::status_of_signal(SIGINT)) return;
    // We go through the queue only if it may hold nothing but ours.
    const std::uint64_t ours = options_.detach ? batch_.added() : batch_.unfinished().size();
    if (ours == 0 || input_state_ == InputState::cancelled) return;
    std::vector<std::string> shortfalls;
    try {
        const CancelOutcome outcome =
            cancel_tasks(options_.broker, {options_.defaults.queue, client.name, {}, submission_, ours});
        shortfalls = outcome.shortfalls;
        if (outcome.status != 0) shortfalls.emplace_back("interrupted again");
    } catch (const io::Failure& failure) {
        shortfalls.emplace_back(failure.what());
    }
    has_cancelled_rest_ = shortfalls.empty();
    for (const std::string& shortfall : shortfalls)
        io::warn(
            fmt::format("the batch may not be cancelled: {}; to try again: {}", shortfall, cancel_command()));
}

void Submission::remove_files() {
    if ((is_complete_ && !options_.detach) || has_cancelled_rest_) uploader_.release_all();
    if (reply_queues_.client().life == Client::Life::one_run) {
        for (const auto& [number, entry] : entries_) remover_.remove(entry.file_queues);
    }
    remover_.finish();
}

void Submission::write_rest() {
    if (reply_queues_.client().life == Client::Life::one_run ||
        reply_queues_.client().life == Client::Life::detached) {
        // These results are on the broker no more.
        batch_.stop_waiting_for_order();
        report_due();
        reporter_.write_rest();
    }
    reporter_.finish();
}

void Submission::say_how_it_ended(int status, io::Duration took) const {
    const Summary::Counts& counts = summary_.counts();
    if (summary_.detail() == Summary::Detail::failures) {
        for (const std::string& line : summary_.lines(took)) io::warn(line);
        if (is_complete_ && summary_.has_failures() && keeps_journal())
            io::warn("the same command with --resume-failed runs again what has not succeeded");
    }
    if (counts.dropped > 0) {
        io::warn(fmt::format("{} of {} tasks were dropped{}", counts.dropped, batch_.added(),
                             journal_
                                 ? "; the same command again sends them (remove the journal to start afresh)"
                                 : ", and have the result ERROR"));
    }
    if (input_state_ == InputState::cancelled)
        io::warn("the batch was cancelled, so the rest of its input was not submitted");
    if (status == io::status_of(io::ExitCode::try_again)) {
        io::warn(fmt::format("gave up after {}: {}", io::format_duration(*options_.wait), outstanding()));
    } else if (status != 0 && batch_.open_tasks() > 0) {
        io::warn("interrupted: " + outstanding());
    }
}

std::string Submission::outstanding() const {
    const std::vector<std::string> unfinished = batch_.unfinished();
    std::string ids;
    for (std::size_t index = 0; index < std::min(unfinished.size(), ids_in_a_message); ++index) {
        ids += (ids.empty() ? " (" : ", ") + io::quote(unfinished[index]);
    }
    if (!ids.empty()) ids += unfinished.size() > ids_in_a_message ? ", ...)" : ")";
    std::string advice = "submitted tasks stay queued, and their results are dropped";
    if (!options_.client.empty()) advice = "broker-submit collect gets the results later";
    if (options_.detach) advice = "the broker has not confirmed them, so they may or may not run";
    if (journal_) {
        advice = fmt::format(
            "the same command again finishes the batch{} (to start afresh, cancel it and remove the journal)",
            options_.detach || options_.resume_failed ? ""
                                                      : ", and with --resume-failed redoes its failures too");
    }
    if (has_sent_ && !entries_.empty()) advice += "; to cancel them: " + cancel_command();
    return fmt::format("{} of {} tasks outstanding{}{}; {}", unfinished.size() + backlog_.size(),
                       batch_.added(), ids,
                       input_state_ == InputState::ended ? "" : ", and the input is not read to its end",
                       has_cancelled_rest_ ? "they are cancelled" : advice);
}

std::string Submission::cancel_command() const {
    const std::string& queue =
        entries_.empty() ? options_.defaults.queue : entries_.begin()->second.task.queue;
    return io::shell_line({"broker-submit", "cancel", "-q", queue, "--client", reply_queues_.client().name});
}

}  // namespace warren::submit
