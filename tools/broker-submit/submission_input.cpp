// The input of a Submission: from records to open tasks, and its place in a pipeline.
#include <fmt/core.h>

#include "submission.h"

namespace warren::submit {
namespace {

// What comes this soon after we went on reading has been waiting for us.
constexpr io::Duration longest_catching_up = std::chrono::milliseconds(250);

}  // namespace

io::Input::Handlers Submission::input_handlers() {
    const auto previous = [this] { return stage_ ? stage_->previous() : nullptr; };
    return {.on_record = [this](const io::Record& record) { on_record(record); },
            .on_end = [this] { on_input_end(); },
            .on_header = [this](const auto& header) { task_reader_.read_header(header, input_); },
            .before_read =
                [previous] {
                    if (previous() != nullptr) previous()->before_read();
                },
            .is_cut_off =
                [this, previous] {
                    if (previous() != nullptr && previous()->has_failed()) input_state_ = InputState::cut_off;
                    return input_state_ == InputState::cut_off;
                }};
}

void Submission::join_pipeline() {
    Transcript* transcript = stage_.emplace(loop_, options_, next_stage_, journal_.value()).transcript();
    if (transcript == nullptr) return;
    const auto record = [this, transcript](const task::Result& result, io::Pieces text, io::Callback done) {
        const TaskNumber number = batch_.number_of(result.id).value();
        const Entry& entry = entries_.at(number);
        transcript->append(
            Journal::label_for(number, entry.digest, entry.pass, end_of(result.verdict, result.was_dropped)),
            std::move(text), std::move(done));
    };
    reporter_.join({record, std::bind_front(&Transcript::has_next_stage, transcript)});
}

void Submission::on_record(const io::Record& record) {
    number_bad_records();
    if (io::Clock::now() - resumed_at_ > longest_catching_up) given_ = std::chrono::system_clock::now();
    Entry entry{task_reader_.read(record, static_cast<std::uint64_t>(batch_.next_number()), given_)};
    task::Task& task = entry.task;
    if (journal_) entry.digest = Journal::digest_of(task);
    if (task.id.empty()) task.id = batch_.next_id();
    if (batch_.knows(task.id)) throw io::BadValue(fmt::format("the id {} is repeated", io::quote(task.id)));

    const TaskNumber number = batch_.add(task.id);
    const auto describe = [&] {
        return fmt::format("{}, {}", input_.place(),
                           io::quote(task.command.empty() ? task.data : io::shell_line(task.command)));
    };
    const Journal::Earlier earlier =
        journal_ ? journal_->check(number, entry.digest, describe) : Journal::Earlier();
    const bool has_failed = earlier.stage == Journal::Stage::failed;
    entry.pass = has_failed ? next(earlier.pass) : earlier.pass;
    entry.is_sent = entry.is_inherited = earlier.stage == Journal::Stage::sent;
    if (earlier.stage == Journal::Stage::succeeded || (has_failed && !options_.resume_failed)) {
        summary_.note_earlier(has_failed ? task::Verdict::error : task::Verdict::ok);
    } else if (phase_ == Phase::checking && !entry.is_sent && (backlog_.size() > 0 || is_window_full())) {
        backlog_.push({number, entry.digest, entry.pass, std::move(task)});
        batch_.await_opening(backlog_.first());
    } else {
        open(number, std::move(entry));
    }
    if (phase_ == Phase::checking && journal_->is_checked_after(batch_.added())) end_checking();
    if (phase_ == Phase::checking || has_room()) return;
    has_held_input_back_ = has_held_input_back_ || is_window_full() || sender_.is_busy();
    is_input_held_ = true;
    input_.pause();
}

// So that a row which is mended has its place in the journal, and shifts no other. Journals of the first
// release have no such gaps.
void Submission::number_bad_records() {
    for (; options_.command && numbered_bad_records_ < input_.bad_records(); ++numbered_bad_records_)
        batch_.add(batch_.next_id());
}

void Submission::open(TaskNumber number, Entry entry) {
    batch_.open(number, entry.task.id, entry.pass);
    entry.task.ticket.run = batch_.run_of(entry.pass);
    entry.task.ticket.digest = static_cast<std::uint64_t>(entry.digest);
    entry.task.submission = submission_;
    kept_bytes_ += bytes_of(entry.task);
    Entry& added = entries_.emplace_hint(entries_.end(), number, std::move(entry))->second;
    if (phase_ != Phase::checking) return send(number, added);
    if (added.is_sent) set_aside(added);
}

void Submission::take_backlog() {
    // In order, the window may be full of results that wait for the first of these.
    while (backlog_.size() > 0 && phase_ == Phase::running &&
           (has_room() || entries_.empty() || backlog_.first() < entries_.begin()->first)) {
        Backlog::Item item = backlog_.pop();
        batch_.await_opening(backlog_.first());
        open(item.number, {std::move(item.task), item.digest, item.pass});
    }
}

void Submission::on_input_end() {
    if (input_state_ == InputState::cut_off) {
        // We could not tell the results of the tasks that are missing from those that are obsolete.
        return phase_ == Phase::checking ? loop_.stop(io::ExitCode::try_again) : step_.schedule();
    }
    input_state_ = InputState::ended;
    number_bad_records();
    // With --resume-failed, a stage before us prints more the next time.
    const bool may_grow = stage_ && stage_->previous() != nullptr && stage_->previous()->is_found();
    if (journal_) may_grow ? journal_->check_end(batch_.added()) : journal_->note_end(batch_.added());
    if (phase_ == Phase::checking) end_checking();
    step_.schedule();
}

void Submission::end_checking() {
    phase_ = Phase::offline;
    if (Transcript* transcript = stage_.value().transcript()) replay(*transcript);
    if (connection_.is_open()) on_open();
}

void Submission::replay(Transcript& transcript) {
    is_replaying_ = true;
    const auto print = [this] {
        reporter_.replay([this] { return stage_.value().next_replay(); },
                         [this] {
                             is_replaying_ = false;
                             step_.schedule();
                         });
    };
    if (next_stage_ != NextStage::unfinished) return print();
    // If we died before the next stage had found us, it would take what we had printed for its whole input.
    reporter_.hold_back();
    transcript.await_known_stage(print);
}

}  // namespace warren::submit
