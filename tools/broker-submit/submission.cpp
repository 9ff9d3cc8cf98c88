#include "submission.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "leave.h"
#include "task_reader.h"
#include "warren/io/base/bytes.h"

namespace warren::submit {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t most_kept_bytes = std::size_t{32} << 20U;
constexpr std::uint16_t result_prefetch = 2048;
constexpr io::Duration first_backoff = 250ms;
constexpr io::Duration longest_backoff = 30s;
constexpr std::size_t ids_in_a_message = 10;

std::string new_run() {
    return io::random_hex(8);
}

std::optional<Journal> open_journal(io::Loop& loop, const SubmitOptions& options) {
    if (!options.journal) return std::nullopt;
    return std::optional<Journal>(std::in_place, loop, *options.journal,
                                  Journal::Identity{new_run(), options.client});
}

Client client_of(const SubmitOptions& options, const std::string& run) {
    if (!options.client.empty()) return {options.client};
    return {"warren." + run, options.journal ? Client::Life::journalled : Client::Life::one_run};
}

io::Duration backoff_before(std::uint32_t round) {
    return io::Backoff(std::min(first_backoff * (1 << std::min(round - 1, 10U)), longest_backoff),
                       longest_backoff)
        .next();
}

}  // namespace

Submission::Submission(const SubmitOptions& options)
    : options_(options),
      reporter_(loop_, options.report, Reporter::Repeats::impossible),
      input_(loop_, reporter_.events(), options.input,
             {.on_record = [this](const io::Record& record) { on_record(record); },
              .on_end = [this] { on_input_end(); }}),
      connection_(loop_, options.broker, amqp::Connection::AtStart::give_up,
                  {.on_open = [this] { on_open(); },
                   .on_lost =
                       [this] {
                           if (phase_ != Phase::checking) phase_ = Phase::offline;
                           sender_.close();
                           batch_.disconnected();
                       }}),
      journal_(open_journal(loop_, options)),
      run_(journal_ ? journal_->run() : new_run()),
      batch_(run_, options.retries, options.order),
      reply_queues_(loop_, connection_, client_of(options, run_), options.broker.queue_type),
      sender_(loop_, connection_, options.broker.queue_type),
      step_(loop_, [this] { step(); }),
      deadline_(loop_),
      redraw_(loop_) {
    has_sent_ = journal_ && journal_->is_resumed();
    if (has_sent_) phase_ = Phase::checking;
    if (!has_sent_) input_.pause();
}

int Submission::run() {
    if (options_.wait) deadline_.start(*options_.wait, [this] { loop_.stop(io::ExitCode::try_again); });
    if (io::Progress::has_terminal()) show_progress();
    const int status = run_then_leave(loop_, connection_, [this] { clean_up(); });
    if (reply_queues_.client().life == Client::Life::one_run) {
        // These results are on the broker no more.
        batch_.stop_waiting_for_order();
        report_due();
        reporter_.write_rest();
    }
    reporter_.finish();
    if (status == io::status_of(io::ExitCode::try_again)) {
        io::warn(fmt::format("gave up after {}: {}", io::format_duration(*options_.wait), outstanding()));
    } else if (status != 0 && batch_.open_tasks() > 0) {
        io::warn("interrupted: " + outstanding());
    }
    if (status != 0) return status;
    if (input_.saw_bad_records()) return io::status_of(io::ExitCode::bad_input);
    return io::status_of(failed_ > 0 ? io::ExitCode::said_no : io::ExitCode::ok);
}

void Submission::on_record(const io::Record& record) {
    Entry entry{read_task(record, options_.defaults)};
    task::Task& task = entry.task;
    if (journal_) entry.digest = Journal::digest_of(task);
    if (task.id.empty())
        task.id = fmt::format("{}-{}", run_, static_cast<std::uint64_t>(batch_.next_number()));
    if (batch_.knows(task.id)) throw io::BadValue(fmt::format("the id {} is repeated", io::quote(task.id)));

    const TaskNumber number = batch_.add(task.id);
    const Journal::Stage stage = journal_ ? journal_->check(number, entry.digest) : Journal::Stage::unsent;
    if (stage == Journal::Stage::succeeded || stage == Journal::Stage::failed) {
        failed_ += stage == Journal::Stage::failed ? 1 : 0;
        batch_.close(number);
    } else {
        entry.is_sent = stage == Journal::Stage::sent;
        task.ticket.run = run_;
        kept_bytes_ += task.data.size() + task.ticket.meta.size();
        Entry& added = entries_.emplace_hint(entries_.end(), number, std::move(entry))->second;
        if (phase_ != Phase::checking) send(number, added);
    }
    if (phase_ == Phase::checking && journal_->is_checked_after(batch_.added())) end_checking();
    if (!has_room()) input_.pause();
}

void Submission::on_input_end() {
    input_ended_ = true;
    if (journal_) journal_->note_end(batch_.added());
    if (phase_ == Phase::checking) end_checking();
    step_.schedule();
}

void Submission::end_checking() {
    phase_ = Phase::offline;
    if (connection_.is_open()) on_open();
}

void Submission::on_open() {
    if (phase_ == Phase::checking) return;
    if (options_.detach) return reply_queues_.declare([this] { go(); });
    reply_queues_.lock([this] {
        if (!has_sent_) return open_reply_queues();
        connection_.find_queue(reply_queues_.client().queue("result"), [this](const amqp::QueueInfo* queue) {
            if (queue == nullptr) on_results_lost();
            open_reply_queues();
        });
    });
}

void Submission::on_results_lost() {
    if (has_started_) {
        throw io::Failure(io::ExitCode::try_again,
                          fmt::format("the queue {} was removed with the results in it: {}",
                                      reply_queues_.client().queue("result"), outstanding()));
    }
    if (!entries_.empty())
        io::warn("the queue with this batch's results was removed; submitting the open tasks again");
    for (auto& [number, entry] : entries_) entry.is_sent = false;
}

void Submission::open_reply_queues() {
    // In order, the result that is due may be behind any number of others. The window bounds those.
    ReplyQueues::Reading reading{options_.order == ResultOrder::as_given ? std::uint16_t{0} : result_prefetch,
                                 [this](ReceivedResult received) { on_result(std::move(received)); }};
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
    if (std::exchange(has_started_, true)) return;
    // These are left from before a crash.
    for (auto& [number, entry] : entries_) {
        if (!entry.is_sent) {
            send(number, entry);
        } else if (options_.detach) {
            loop_.post([this, number = number] { on_sent(number, 0, std::nullopt); });
        } else {
            forget_data(entry);
        }
    }
}

void Submission::send(TaskNumber number, Entry& entry) {
    has_sent_ = true;
    const Client& client = reply_queues_.client();
    entry.task.reply = {options_.statuses ? client.queue("status") : "", client.queue("result"),
                        client.queue("error")};
    sender_.send(entry.task,
                 [this, number, round = entry.task.ticket.round](const std::optional<std::string>& refusal) {
                     on_sent(number, round, refusal);
                 });
    entry.task.reply = {};
    forget_data(entry);
}

void Submission::forget_data(Entry& entry) {
    if (options_.retries == 0) kept_bytes_ -= std::exchange(entry.task.data, {}).size();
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
            conclude(entry, {.verdict = task::Verdict::error, .reason = *refusal, .id = entry.task.id});
        return;
    }
    note_sent(number, entry);
    if (options_.detach && batch_.finish(number)) report_due();
    batch_.resubmitted(number, round);
    acknowledge();
}

void Submission::note_sent(TaskNumber number, Entry& entry) {
    if (!std::exchange(entry.is_sent, true) && journal_) journal_->note_sent(number, entry.digest);
}

void Submission::on_result(ReceivedResult received) {
    const Batch::Disposition disposition = batch_.receive(received.result, received.ack.tag);
    if (disposition.kind == Batch::Disposition::Kind::foreign) return keep(std::move(received));
    if (disposition.kind == Batch::Disposition::Kind::obsolete) return acknowledge();
    Entry& entry = entries_.at(disposition.task);
    sender_.note_served(entry.task.queue);
    if (disposition.kind == Batch::Disposition::Kind::retry)
        retry(disposition.task, disposition.round, received.result);
    if (disposition.kind != Batch::Disposition::Kind::final) return;
    entry.backoff.reset();
    conclude(entry, std::move(received.result));
}

void Submission::retry(TaskNumber number, std::uint32_t round, const task::Result& failure) {
    Entry& entry = entries_.at(number);
    entry.task.ticket.round = round;
    entry.task.ticket.earlier_attempts = failure.attempt.value_or(round);
    entry.backoff = std::make_unique<io::Timer>(loop_);
    entry.backoff->start(backoff_before(round), [this, number, &entry] { send(number, entry); });
}

void Submission::keep(ReceivedResult received) {
    if (reply_queues_.client().life != Client::Life::named || received.result.id.empty()) {
        io::warn(fmt::format("dropped an answer to no task of this run: {}",
                             io::quote(received.result.id + ' ' + received.result.reason)));
        return received.ack();
    }
    reply_queues_.keep(std::move(received));
}

void Submission::conclude(Entry& entry, task::Result result) {
    // With our run on it, --output knows it again after a crash, whoever's worker sent it.
    result.ticket = entry.task.ticket;
    entry.result = reporter_.spool(std::move(result));
    report_due();
}

void Submission::report_due() {
    while (const std::optional<TaskNumber> due = batch_.take_due()) {
        Entry& entry = entries_.at(*due);
        if (entry.result) {
            const task::Verdict verdict = entry.result->result.verdict;
            reporter_.report(std::move(*entry.result), Reporter::Delivery::first,
                             [this, due, verdict](bool) { on_reported(*due, verdict); });
            continue;
        }
        io::Object line = io::event("submitted").add("id", entry.task.id);
        if (options_.client.empty()) line.add("client", reply_queues_.client().name);
        reporter_.events()->emit(line);
        reporter_.events()->when_written([this, due] { on_reported(*due, task::Verdict::ok); });
    }
}

void Submission::on_reported(TaskNumber number, task::Verdict verdict) {
    failed_ += verdict == task::Verdict::ok ? 0 : 1;
    if (!journal_) return close(number);
    note_sent(number, entries_.at(number));
    journal_->note_reported(number, verdict, [this, number] { close(number); });
}

void Submission::close(TaskNumber number) {
    Entry entry = std::move(entries_.extract(number).mapped());
    kept_bytes_ -= entry.task.data.size() + entry.task.ticket.meta.size();
    batch_.close(number);
    acknowledge();
    send_window_.count_result();
    step_.schedule();
}

void Submission::acknowledge() {
    for (const amqp::DeliveryTag tag : batch_.take_acks()) reply_queues_.ack(tag);
}

bool Submission::has_room() const {
    if (phase_ == Phase::checking) return true;
    return phase_ == Phase::running && !sender_.is_full() &&
           entries_.size() < std::min(options_.window, send_window_.limit()) && kept_bytes_ < most_kept_bytes;
}

void Submission::step() {
    if (has_room()) input_.resume();
    if (!entries_.empty() && !input_ended_ && phase_ == Phase::running && !window_review_.armed()) {
        window_review_.start(SendWindow::period, [this] {
            send_window_.review();
            if (has_room()) input_.resume();
            if (send_window_.limit() != SIZE_MAX) step_.schedule();
        });
    }
    if (!input_ended_ || !entries_.empty() || phase_ == Phase::checking || phase_ == Phase::ending) return;
    if (!has_started_) return;
    phase_ = Phase::ending;
    is_complete_ = true;
    const auto stop = [this] { loop_.stop(); };
    // Neither last word is worth waiting for a broker that has just gone.
    deadline_.start(2s, stop);
    if (options_.detach) return sender_.check_for_workers(stop);
    if (options_.statuses) return reply_queues_.look([stop](bool) { stop(); });
    stop();
}

void Submission::show_progress() {
    redraw_.start(110ms, [this] { show_progress(); });
    // Someone who types tasks needs the line for themselves.
    if (entries_.empty() || (!input_ended_ && options_.input.files.empty() && isatty(STDIN_FILENO) != 0))
        return;
    progress_.show({batch_.added() - batch_.open_tasks(), batch_.added(), input_ended_,
                    failed_ > 0 ? fmt::format("{} failed", failed_) : ""});
}

void Submission::clean_up() {
    phase_ = Phase::ending;
    input_.pause();
    deadline_.cancel();
    redraw_.cancel();
    io::Progress::erase();
    const bool is_over = is_complete_ || !has_sent_;
    if (journal_) journal_->sync();
    if (journal_ && is_over) journal_->retire();
    const Client::Life life = reply_queues_.client().life;
    if (life == Client::Life::named || (options_.detach && has_sent_)) return;
    if (is_over || life == Client::Life::one_run) reply_queues_.remove();
}

std::string Submission::outstanding() const {
    const std::vector<std::string> unfinished = batch_.unfinished();
    std::string ids;
    for (std::size_t index = 0; index < std::min(unfinished.size(), ids_in_a_message); ++index) {
        ids += (ids.empty() ? " (" : ", ") + io::quote(unfinished[index]);
    }
    if (!ids.empty()) ids += unfinished.size() > ids_in_a_message ? ", ...)" : ")";
    std::string_view advice = "submitted tasks stay queued, and their results are dropped";
    if (!options_.client.empty()) advice = "broker-submit collect gets the results later";
    if (options_.detach) advice = "the broker has not confirmed them, so they may or may not run";
    if (journal_) advice = "the same command again finishes the batch (remove the journal to start afresh)";
    return fmt::format("{} of {} tasks outstanding{}{}; {}", unfinished.size(), batch_.added(), ids,
                       input_ended_ ? "" : ", and the input is not read to its end", advice);
}

}  // namespace warren::submit
