#include "submission.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "warren/io/base/bytes.h"

namespace warren::submit {
namespace {

using namespace std::chrono_literals;

constexpr std::uint16_t result_prefetch = 2048;
// The first check also makes the queue for notices, before any task can be leased.
constexpr io::Duration first_loss_check = 1s;
constexpr io::Duration loss_check_period = 10s;

std::string new_run() {
    return io::random_hex(8);
}

std::vector<std::string> brokers_of(const amqp::BrokerOptions& broker) {
    std::vector<std::string> names;
    for (const amqp::Endpoint& node : broker.endpoints())
        names.push_back(fmt::format("{}, virtual host {}", node.address.text(), io::quote(node.vhost)));
    return names;
}

std::optional<Journal> open_journal(io::Loop& loop, const SubmitOptions& options, NextStage next_stage) {
    if (!options.journal) return std::nullopt;
    return std::optional<Journal>(
        std::in_place, loop, *options.journal,
        Journal::Identity{new_run(), options.client, "",
                          options.command ? options.command->words() : std::vector<std::string>(),
                          options.defaults.directory, brokers_of(options.broker)},
        options.resume_failed || next_stage == NextStage::unfinished ? Journal::IfFinished::resume
                                                                     : Journal::IfFinished::start_afresh);
}

Client client_of(const SubmitOptions& options, const std::string& run,
                 const std::optional<Journal>& journal) {
    if (!options.client.empty()) return {options.client};
    const Client::Life unless_journalled = options.detach ? Client::Life::detached : Client::Life::one_run;
    const Client::Life life = journal ? Client::Life::journalled : unless_journalled;
    const bool has_begun = journal && journal->has_begun();
    if (has_begun && !journal->pooled_name().empty()) return {journal->pooled_name(), life, run};
    if (!has_begun && options.broker.queue_type == amqp::QueueType::quorum) return {"", life, run};
    return {"warren." + run, life};
}

// A detached batch leaves its --results to collect.
ReportOptions report_options_of(const SubmitOptions& options) {
    ReportOptions report = options.report;
    if (options.detach) report.folder.reset();
    return report;
}

UploadId upload_of(TaskNumber number) {
    return UploadId{static_cast<std::uint64_t>(number)};
}

void append(std::vector<std::string>& list, const std::vector<std::string>& more) {
    list.insert(list.end(), more.begin(), more.end());
}

}  // namespace

Journal::Stage end_of(task::Verdict verdict, bool was_dropped) {
    if (was_dropped) return Journal::Stage::dropped;
    return verdict == task::Verdict::ok ? Journal::Stage::succeeded : Journal::Stage::failed;
}

Submission::Submission(const SubmitOptions& options)
    : options_(options),
      remover_(loop_, options.broker),
      reporter_(loop_, options.broker, report_options_of(options), Reporter::Repeats::impossible),
      task_reader_(options),
      input_(loop_, reporter_.events(), options.input, input_handlers()),
      connection_(loop_, options.broker, amqp::Connection::AtStart::give_up,
                  {.on_open = [this] { on_open(); }, .on_lost = [this] { on_lost(); }}),
      next_stage_(options.journal ? next_stage_of(*options.journal, options.resume_failed) : NextStage::none),
      journal_(open_journal(loop_, options, next_stage_)),
      run_(journal_ ? journal_->run() : new_run()),
      batch_(run_, options.retries, options.order),
      reply_queues_(loop_, connection_, client_of(options, run_, journal_), options.broker.queue_type),
      sender_(loop_, connection_, options.broker.queue_type),
      uploader_(loop_, options.broker, connection_, remover_,
                options.detach ? Uploader::Pace::none : Uploader::Pace::workers),
      expiry_watch_(loop_, connection_,
                    {.queues_between = std::bind_front(&Submission::queues_expired, this),
                     .is_ours = [this](const task::Task& task) { return batch_.is_own(task.ticket.run); },
                     .on_idle = [this] { step_.schedule(); }}),
      parking_(loop_, batch_, reply_queues_,
               {.result_of =
                    [this](TaskNumber number) {
                        const std::optional<SpooledResult>& result = entries_.at(number).result;
                        return result ? std::optional(result->peek()) : std::nullopt;
                    },
                .on_found = [this](task::Result result) { on_result({std::move(result)}, Age::left_over); },
                .acknowledge = [this] { acknowledge(); }}),
      loss_watch_(loop_, connection_,
                  {.awaited = [this] { return awaited(); },
                   .count_results = std::bind_front(&ReplyQueues::look, &reply_queues_),
                   .on_lost = std::bind_front(&Submission::on_dropped, this)}),
      manifest_(loop_, options.broker, Manifest::Role::submitter),
      notices_(loop_, connection_,
               [this] {
                   return has_more_of_its_batch() ? std::optional(reply_queues_.notice_queue())
                                                  : std::nullopt;
               }),
      submission_(task::SubmissionId{io::random_number()}),
      summary_(isatty(STDERR_FILENO) != 0 && !options.detach ? Summary::Detail::failures
                                                             : Summary::Detail::counts),
      step_(loop_, [this] { step(); }),
      deadline_(loop_),
      redraw_(loop_) {
    reporter_.on_spoiled = std::bind_front(&Summary::note_spoiled, &summary_);
    if (journal_) join_pipeline();
    has_sent_ = journal_ && journal_->is_resumed();
    if (has_sent_) phase_ = Phase::checking;
    if (has_sent_) age_ = Age::left_over;
    if (has_sent_ && !options.detach) parking_.expect_leftovers();
    if (!has_sent_) input_.pause();
}

void Submission::on_open() {
    if (phase_ == Phase::checking) return;
    reply_queues_.claim([this] {
        const Client& client = reply_queues_.client();
        if (journal_) journal_->begin(client.is_pooled() ? client.name : "");
        if (options_.detach) return open_detached();
        reply_queues_.lock([this] {
            if (!has_sent_ || has_started_) return open_reply_queues();
            connection_.find_queue(reply_queues_.client().queue("result"),
                                   [this](const amqp::QueueInfo* queue) {
                                       if (queue == nullptr) forget_sending();
                                       open_reply_queues();
                                   });
        });
    });
}

// The results went with their queue, except those that --output has.
void Submission::forget_sending() {
    bool has_lost = false;
    for (auto& [number, entry] : entries_) {
        if (!reporter_.earlier_verdict(entry.task)) has_lost |= std::exchange(entry.is_sent, false);
    }
    if (has_lost)
        io::warn("the queue with this batch's results was removed; submitting the open tasks again");
}

void Submission::on_lost() {
    if (phase_ != Phase::checking && phase_ != Phase::ending) phase_ = Phase::offline;
    sender_.close();
    batch_.disconnected();
    parking_.on_lost();
    loss_watch_.on_lost();
    expiry_watch_.on_lost();
    next_check_.cancel();
    // Nothing that is left to do is worth waiting for the broker.
    if (is_complete_) loop_.stop();
}

void Submission::open_detached() {
    const auto missing = std::make_shared<int>(3);
    const auto done = [this, missing](const auto&...) {
        if (--*missing == 0 && connection_.is_open()) go();
    };
    reply_queues_.survey([this, done](ReplyQueues::Survey survey) {
        if (survey == ReplyQueues::Survey::collected_unrecorded) manifest_.start_afresh();
        reply_queues_.declare_for_collect(done);
    });
    connection_.ensure_queue(reply_queues_.notice_queue(), done, done);
    manifest_.open(reply_queues_.client().name, done);
}

void Submission::open_reply_queues() {
    // In order, the result that is due may be behind any number of others. A quorum queue would take 0 for
    // 2000.
    ReplyQueues::Reading reading{
        options_.order == ResultOrder::as_given ? std::uint16_t{UINT16_MAX} : result_prefetch,
        [this](ReceivedResult received) { on_result(std::move(received), age_); }};
    if (options_.statuses) {
        reading.on_status = [this](const task::Status& status) {
            if (batch_.knows(status.id)) reporter_.report(status);
        };
    }
    reply_queues_.declare([this, reading] { reply_queues_.read(reading, [this] { go(); }); });
}

void Submission::go() {
    phase_ = Phase::running;
    sender_.open();
    step_.schedule();
    if (!options_.detach) {
        parking_.open();
        watch_for_losses(first_loss_check);
        if (age_ == Age::left_over) await_left_over();
    }
    if (std::exchange(has_started_, true)) return;
    // These are left from before a crash.
    for (auto& [number, entry] : entries_) {
        if (!entry.is_sent) {
            send(number, entry);
        } else if (options_.detach) {
            loop_.post([this, number = number] { on_listed(number); });
        } else {
            await_result(entry);
        }
    }
}

void Submission::await_left_over() {
    reply_queues_.look([this](std::size_t waiting) {
        if (waiting > 0 && phase_ == Phase::running) return await_left_over();
        age_ = Age::fresh;
        conclude_written();
    });
}

// Such a result is gone from the broker, and the journal would have it too unless its end was cut off.
void Submission::conclude_written() {
    for (auto& [number, entry] : entries_) {
        const auto verdict = entry.is_inherited ? reporter_.earlier_verdict(entry.task) : std::nullopt;
        if (!verdict || batch_.is_finished(number)) continue;
        if (verdict != task::Verdict::ok && options_.resume_failed) {
            retry(batch_.start_next_pass(number), {});
        } else if (batch_.finish(number)) {
            conclude(number,
                     {.verdict = *verdict, .reason = "see its line in --output", .id = entry.task.id});
        }
    }
}

void Submission::send(TaskNumber number, Entry& entry) {
    has_sent_ = true;
    take_back(entry);
    notices_.note_sent(entry.task);
    entry.is_inherited = false;
    entry.confirmed_as = 0;
    if (!entry.task.files.empty() && entry.files != Entry::Files::stored) return upload(number, entry);
    batch_.resending(number);
    const std::uint32_t round = entry.task.ticket.round;
    entry.task.retry_pause =
        round < options_.retries ? task::longest_pause_before(round + 1) : io::Duration();
    entry.task.submitted = std::chrono::system_clock::now();
    const Client& client = reply_queues_.client();
    entry.task.reply = {options_.statuses ? client.queue("status") : "", client.queue("result"),
                        client.queue("error")};
    sender_.send(entry.task, [this, number, round](const std::optional<std::string>& refusal) {
        on_sent(number, round, refusal);
    });
    entry.task.reply = {};
    forget_data(entry);
}

void Submission::upload(TaskNumber number, Entry& entry) {
    if (std::exchange(entry.files, Entry::Files::uploading) == Entry::Files::uploading) return;
    uploader_.add(
        upload_of(number), entry.task,
        [this, number, &entry](std::vector<task::File> files, const std::optional<std::string>& trouble) {
            if (trouble) return on_sent(number, entry.task.ticket.round, trouble);
            entry.files = Entry::Files::stored;
            kept_bytes_ -= bytes_of(entry.task);
            entry.task.files = std::move(files);
            kept_bytes_ += bytes_of(entry.task);
            for (const task::File& file : entry.task.files) {
                if (!file.is_shared && !file.queue.empty())
                    entry.task.ticket.file_queues.push_back(file.queue);
            }
            send(number, entry);
        });
}

void Submission::await_result(Entry& entry) {
    entry.confirmed_as = ++confirms_;
    if (entry.task.expires && entry.task.ticket.round == 0) expiry_watch_.note(*entry.task.expires);
}

void Submission::on_sent(TaskNumber number, std::uint32_t round, const std::optional<std::string>& refusal) {
    step_.schedule();
    const auto found = entries_.find(number);
    // Its result can overtake the confirm.
    if (found == entries_.end()) return;
    Entry& entry = found->second;
    if (refusal) {
        io::warn(fmt::format("cannot submit {}: {}", io::quote(entry.task.id), *refusal));
        if (batch_.finish(number))
            conclude(number, {.verdict = task::Verdict::error, .reason = *refusal, .id = entry.task.id});
        return;
    }
    if (options_.detach) return manifest_.note_submitted(entry.task, [this, number] { on_listed(number); });
    if (round == entry.task.ticket.round) await_result(entry);
    note_sent(number, entry);
    batch_.resubmitted(number, round);
    acknowledge();
}

void Submission::on_listed(TaskNumber number) {
    note_sent(number, entries_.at(number));
    uploader_.release(upload_of(number));
    if (batch_.finish(number)) report_due();
}

void Submission::note_sent(TaskNumber number, Entry& entry) {
    if (!std::exchange(entry.is_sent, true) && journal_)
        journal_->note_sent(number, entry.digest, entry.pass);
}

void Submission::on_result(ReceivedResult received, Age age) {
    const task::Result& result = received.result;
    has_foreign_worker_ = has_foreign_worker_ || result.ticket.run.empty();
    if (is_of_other_input(result)) {
        remover_.remove(task::file_queues_of(result));
        return received.ack();
    }
    // Only for a failure does it matter which run has sent the task.
    const std::optional<TaskNumber> number =
        result.verdict == task::Verdict::ok ? std::nullopt : batch_.number_of(result.id);
    const bool is_inherited = number && entries_.at(*number).is_inherited && !batch_.is_finished(*number);
    if (is_inherited && result.was_dropped && result.ticket.run == entries_.at(*number).task.ticket.run) {
        send(*number, entries_.at(*number));
        return received.ack();
    }
    // It has failed, or was cancelled, before this run began.
    const bool is_past = is_inherited && age == Age::left_over;
    const Batch::Disposition disposition = batch_.receive(
        result, received.ack.tag,
        is_past && options_.resume_failed ? Batch::OnFailure::start_next_pass : Batch::OnFailure::report);
    if (disposition.kind == Batch::Disposition::Kind::foreign) return keep(std::move(received));
    if (disposition.kind == Batch::Disposition::Kind::obsolete) {
        remover_.remove(batch_.number_of(result.id) ? task::queues_of(result.files)
                                                    : task::file_queues_of(result));
        return acknowledge();
    }
    Entry& entry = entries_.at(disposition.task);
    append(entry.file_queues, task::queues_of(result.files));
    // The uploader knows only those that we have sent ourselves.
    if (result.ticket.file_queues != entry.task.ticket.file_queues)
        append(entry.file_queues, result.ticket.file_queues);
    if (!result.was_dropped) sender_.note_served(entry.task.queue);
    if (disposition.kind == Batch::Disposition::Kind::retry) retry(disposition, result);
    if (disposition.kind != Batch::Disposition::Kind::final) return;
    const bool ends_submission = result.scope == task::CancelScope::submission && !is_past;
    conclude(disposition.task, std::move(received.result));
    if (ends_submission && entry.task.submission == submission_) on_cancelled(entry);
}

// An earlier run may have sent another task in this place, and crashed before its journal had that.
bool Submission::is_of_other_input(const task::Result& result) const {
    if (result.ticket.digest == 0 || !batch_.is_own(result.ticket.run)) return false;
    const std::optional<TaskNumber> number = batch_.number_of(result.id);
    return number && entries_.at(*number).task.ticket.digest != result.ticket.digest;
}

void Submission::on_cancelled(const Entry& cancelled) {
    submission_ = task::SubmissionId{io::random_number()};
    for (auto& [number, entry] : entries_) {
        const bool is_with_us =
            (entry.backoff && entry.backoff->armed()) || entry.files == Entry::Files::uploading;
        if (is_with_us && entry.task.queue == cancelled.task.queue && batch_.finish(number))
            conclude(number, task::cancelled_result(entry.task, task::CancelScope::submission));
    }
    if (!has_more_of_its_batch()) return;
    input_state_ = InputState::cancelled;
    input_.pause();
    backlog_ = {};
    batch_.await_opening(std::nullopt);
    report_due();
}

void Submission::retry(const Batch::Disposition& again, const task::Result& failure) {
    const TaskNumber number = again.task;
    const std::uint32_t round = again.round;
    Entry& entry = entries_.at(number);
    entry.task.ticket.round = round;
    if (std::exchange(entry.pass, again.pass) != again.pass) {
        entry.task.ticket.run = batch_.run_of(again.pass);
        entry.is_sent = false;
        return send(number, entry);
    }
    task::begin_round(entry.task, round, failure);
    entry.is_inherited = false;
    entry.confirmed_as = 0;
    entry.backoff = std::make_unique<io::Timer>(loop_);
    const io::Duration longest = task::longest_pause_before(round);
    entry.backoff->start(io::Backoff(longest, longest).next(),
                         [this, number, &entry] { send(number, entry); });
}

void Submission::keep(ReceivedResult received) {
    // A repeat for the run that had this name before us.
    if (reply_queues_.client().is_pooled() && !received.result.ticket.run.empty()) return received.ack();
    if (reply_queues_.client().life != Client::Life::named || received.result.id.empty()) {
        io::warn(fmt::format("dropped an answer to no task of this run: {}",
                             io::quote(received.result.id + ' ' + received.result.reason)));
        return received.ack();
    }
    reply_queues_.keep(
        std::move(received.result),
        amqp::confirm_or_restart(
            connection_, "it refused a result for " + reply_queues_.client().kept_queue(), received.ack));
}

void Submission::conclude(TaskNumber number, task::Result result) {
    Entry& entry = entries_.at(number);
    uploader_.release(upload_of(number));
    // With our run on it, --output knows it again after a crash, whoever's worker sent it.
    result.ticket = entry.task.ticket;
    if (!result.submitted) result.submitted = entry.task.submitted;
    if (entry.task.submitted) {
        send_window_.note_times(
            std::chrono::ceil<SendWindow::Duration>(std::chrono::system_clock::now() - *entry.task.submitted),
            std::chrono::milliseconds(result.ms.value_or(0)));
    }
    entry.backoff.reset();
    summary_.note(result);
    entry.result = reporter_.spool(std::move(result));
    report_due();
    reporter_.check_spool();
}

void Submission::report_due() {
    while (const std::optional<TaskNumber> due = batch_.take_due()) {
        Entry& entry = entries_.at(*due);
        if (entry.result) {
            const bool was_dropped = entry.result->was_dropped();
            reporter_.report(*std::exchange(entry.result, std::nullopt), Reporter::Delivery::first,
                             [this, due, was_dropped](bool, task::Verdict verdict) {
                                 on_reported(*due, end_of(verdict, was_dropped));
                             });
            continue;
        }
        io::Object line = io::event("submitted").add("id", entry.task.id);
        if (options_.client.empty()) line.add("client", reply_queues_.client().name);
        reporter_.events()->emit(line);
        reporter_.events()->when_written([this, due] { on_reported(*due, Journal::Stage::succeeded); });
    }
}

void Submission::on_reported(TaskNumber number, Journal::Stage end) {
    if (!journal_) return close(number);
    note_sent(number, entries_.at(number));
    journal_->note_reported(number, end, [this, number] { close(number); });
}

void Submission::close(TaskNumber number) {
    Entry entry = std::move(entries_.extract(number).mapped());
    kept_bytes_ -= bytes_of(entry.task);
    batch_.close(number);
    parking_.note_closed(number);
    acknowledge();
    remover_.remove(entry.file_queues);
    send_window_.count_result();
    step_.schedule();
}

void Submission::acknowledge() {
    for (const amqp::DeliveryTag tag : batch_.take_acks()) reply_queues_.ack(tag);
}

void Submission::watch_for_losses(io::Duration pause) {
    next_check_.start(pause, [this] {
        warn_if_starving();
        if (!entries_.empty()) sender_.watch_workers();
        loss_watch_.check(reply_queues_.notice_queue(), [this] { watch_for_losses(loss_check_period); });
    });
}

AwaitedTasks Submission::awaited() const {
    std::map<std::uint64_t, const task::Task*> in_order;
    for (const auto& [number, entry] : entries_) {
        if (entry.confirmed_as != 0 && !batch_.is_finished(number))
            in_order.emplace(entry.confirmed_as, &entry.task);
    }
    AwaitedTasks tasks;
    for (const auto& [place, task] : in_order)
        tasks[task->queue].push_back(task::key_of(task->ticket.run, task->id));
    return tasks;
}

std::set<std::string> Submission::queues_expired(io::WallTime after, io::WallTime until) const {
    std::set<std::string> queues;
    for (const auto& [number, entry] : entries_) {
        const std::optional<io::WallTime>& expires = entry.task.expires;
        if (expires && after <= *expires && *expires <= until && entry.confirmed_as != 0 &&
            !batch_.is_finished(number))
            queues.insert(entry.task.queue);
    }
    return queues;
}

void Submission::on_dropped(const std::unordered_set<task::Key>& keys, const task::Result& stand_in) {
    std::size_t sent_again = 0;
    for (auto& [number, entry] : entries_) {
        if (!keys.contains(task::key_of(entry.task.ticket.run, entry.task.id))) continue;
        if (entry.is_inherited) {
            ++sent_again;
            send(number, entry);
        } else if (batch_.finish(number)) {
            task::Result result = stand_in;
            result.id = entry.task.id;
            conclude(number, std::move(result));
        }
    }
    if (sent_again > 0)
        io::warn(fmt::format("submitting {} tasks again; they were {}", sent_again, stand_in.reason));
}

// Input that has never had to wait for us comes as it is made, so what follows is submitted afterwards.
bool Submission::has_more_of_its_batch() const {
    return backlog_.size() > 0 || !uploader_.is_idle() ||
           (input_state_ == InputState::open && (options_.command || has_held_input_back_));
}

void Submission::step() {
    take_backlog();
    if (has_room() && input_state_ == InputState::open) {
        if (std::exchange(is_input_held_, false)) resumed_at_ = io::Clock::now();
        input_.resume();
    }
    const bool has_more = input_state_ == InputState::open || backlog_.size() > 0;
    if (!entries_.empty() && has_more && phase_ == Phase::running && !window_review_.armed()) {
        window_review_.start(SendWindow::period, [this] {
            const std::size_t before = send_window_.limit();
            send_window_.review();
            if (before != SIZE_MAX || send_window_.limit() != SIZE_MAX) step_.schedule();
        });
    }
    if (has_more || !entries_.empty() || phase_ == Phase::checking || phase_ == Phase::ending) return;
    if (!has_started_ || is_replaying_ || expiry_watch_.is_sweeping()) return;
    phase_ = Phase::ending;
    is_complete_ = true;
    next_check_.cancel();
    loss_watch_.on_lost();
    if (!connection_.is_open()) return loop_.stop();
    parking_.settle([this] { end(); });
}

void Submission::end() {
    const auto stop = [this] {
        Transcript* transcript = stage_ ? stage_->transcript() : nullptr;
        transcript != nullptr ? transcript->await_reader([this] { loop_.stop(); }) : loop_.stop();
    };
    // Neither last word is worth waiting for a broker that has just gone.
    deadline_.start(2s, stop);
    if (options_.detach) return sender_.check_for_workers(stop);
    if (options_.statuses)
        return reply_queues_.look([stop, this](std::size_t) { connection_.after_declarations(stop); });
    connection_.after_declarations(stop);
}

void Submission::show_progress() {
    redraw_.start(110ms, [this] { show_progress(); });
    // Someone who types tasks needs the line for themselves.
    const bool is_total_final = input_state_ != InputState::open;
    if (entries_.empty() || (!is_total_final && options_.input.files.empty() && isatty(STDIN_FILENO) != 0))
        return;
    const std::uint64_t failed = summary_.counts().failed;
    progress_.show({batch_.added() - batch_.open_tasks() - backlog_.size(), batch_.added(), is_total_final,
                    failed > 0 ? fmt::format("{} failed", failed) : ""});
}

}  // namespace warren::submit
