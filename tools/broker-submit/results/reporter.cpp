#include "results/reporter.h"

#include <fmt/core.h>
#include <unistd.h>

#include <utility>

#include "results/result_line.h"

namespace warren::submit {
namespace {

constexpr std::size_t longest_shown_meta = 200;
constexpr std::size_t most_unrecorded_bytes = std::size_t{4} << 20U;
constexpr std::size_t most_results_in_memory = std::size_t{16} << 20U;

}  // namespace

void ReportOptions::add_flags(io::Flags& flags) {
    flags.add("--raw", "print each task's own output, and its log on stderr", raw);
    flags.add("--output FILE", "append the results to FILE instead, each exactly once", file);
    flags.add("--results DIR", "", [this](const std::string& name) {
        if (name.empty()) throw io::BadValue("name a folder");
        folder = name;
    });
    flags.add("--failed-output keep|drop", "", [this](const std::string& choice) {
        if (choice != "keep" && choice != "drop") throw io::BadValue("it is keep or drop");
        failed_output = choice == "keep" ? FailedOutput::keep : FailedOutput::drop;
    });
    flags.add_style(style);
}

void ReportOptions::check() const {
    if (raw && file) io::throw_usage("--output holds result lines, so it cannot go with --raw");
    if (raw && style == io::Style::text) io::throw_usage("give --raw or --text, not both");
    if (failed_output && !raw) io::throw_usage("--failed-output is for --raw");
}

Reporter::Reporter(io::Loop& loop, const amqp::BrokerOptions& broker, const ReportOptions& options,
                   Repeats repeats)
    : output_(loop, options.style),
      failed_output_(options.failed_output),
      spool_("waiting results", most_results_in_memory),
      saver_(loop, broker, options.folder) {
    if (options.raw) log_.emplace(loop, io::Style::text, STDERR_FILENO);
    if (options.file) file_.emplace(loop, *options.file);
    if (repeats == Repeats::possible) reported_.emplace();
}

void Reporter::report(SpooledResult result, Delivery delivery, Written written) {
    due_.push_back({std::move(result), delivery, std::move(written)});
    write_due();
}

void Reporter::report(const task::Status& status) {
    io::Output& output = log_ ? *log_ : output_;
    // Statuses are not kept for anyone, and a slow reader must not cost memory.
    output.emit_or_drop(io::event("status")
                            .add("id", status.id)
                            .add("code", status.code)
                            .add("reason", status.reason)
                            .add_bytes("data", status.data));
}

std::optional<task::Verdict> Reporter::earlier_verdict(const task::Task& task) const {
    if (!file_) return std::nullopt;
    const std::string identity =
        identity_of(std::make_shared<task::Result>(task::Result{.id = task.id, .ticket = task.ticket}));
    if (!file_->had(identity)) return std::nullopt;
    return file_->had_failure(identity) ? task::Verdict::error : task::Verdict::ok;
}

void Reporter::replay(const std::function<std::optional<io::Pieces>()>& next, io::Callback done) {
    is_held_back_ = true;
    while (!output_.congested()) {
        std::optional<io::Pieces> text = next();
        if (!text) {
            output_.when_written(std::move(done));
            return hold_back()();
        }
        output_.write_pieces(std::move(*text));
    }
    output_.when_written([=, this] { replay(next, done); });
}

io::Callback Reporter::hold_back() {
    is_held_back_ = true;
    return [this] {
        is_held_back_ = false;
        write_due();
    };
}

void Reporter::write_due() {
    while ((current_ || !due_.empty()) && !is_held_back_ && unrecorded_bytes_ < most_unrecorded_bytes) {
        if (!current_) {
            io::Output& slowest = log_ && log_->congested() ? *log_ : output_;
            if (slowest.congested()) return slowest.when_written(hold_back());
            take_next();
            if (current_.value().is_new && saver_.has_work_in(*current_->result))
                return saver_.save(*current_->result, hold_back());
        }
        const task::Result& result = *current_->result;
        if (log_ && pipeline_ && !failed_output_ && result.verdict != task::Verdict::ok &&
            !result.data.empty()) {
            return pipeline_->has_next_stage([this, go_on = hold_back()](bool has) {
                failed_output_ = has ? ReportOptions::FailedOutput::drop : ReportOptions::FailedOutput::keep;
                go_on();
            });
        }
        write_current();
    }
}

void Reporter::take_next() {
    Due due = std::move(due_.front());
    due_.pop_front();
    Current& current = current_.emplace(
        Current{std::make_shared<task::Result>(std::move(due.spooled).take()), std::move(due.written)});
    const task::Result& result = *current.result;
    current.had_succeeded = result.verdict == task::Verdict::ok;
    warn_of_folder(result);
    if (!file_ && !reported_) return;
    const std::string identity = identity_of(current.result);
    current.is_new = !reported_ || reported_->insert(identity);
    // Without a run, yesterday's line may equal today's, so it counts only if the broker says "again".
    if (file_ && (due.delivery == Delivery::again || !result.ticket.run.empty()) && file_->had(identity))
        current.is_new = false;
}

void Reporter::write_current() {
    Current current = std::exchange(current_, std::nullopt).value();
    task::Result& result = *current.result;
    if (current.had_succeeded && result.verdict != task::Verdict::ok && on_spoiled) on_spoiled(result);
    io::Callback written = [written = std::move(current.written), is_new = current.is_new,
                            verdict = result.verdict] { written(is_new, verdict); };
    if (file_) {
        if (current.is_new) file_->append(result_line(current.result, LineForm::stored));
        return file_->when_synced(std::move(written));
    }
    if (!current.is_new) return output_.when_written(std::move(written));
    const std::size_t bytes =
        sizeof result + result.data.size() + result.log.size() + result.ticket.meta.size();
    if (log_) write_log(result);
    io::Pieces text = take_text(current.result);
    if (!pipeline_) {
        output_.write_pieces(std::move(text));
        return output_.when_written(std::move(written));
    }
    unrecorded_bytes_ += bytes;
    pipeline_->record(result, text, [this, text, bytes, written = std::move(written)] {
        unrecorded_bytes_ -= bytes;
        output_.write_pieces(text);
        output_.when_written(written);
        write_due();
    });
}

io::Pieces Reporter::take_text(const std::shared_ptr<task::Result>& result) const {
    if (!log_)
        return result_line(result, output_.style() == io::Style::text ? LineForm::text : LineForm::json);
    if (result->verdict != task::Verdict::ok && failed_output_ == ReportOptions::FailedOutput::drop)
        return io::pieces_of({});
    return [data = io::pieces_of(std::move(result->data)), shape = result->shape](std::string& text) {
        const bool has_more = data(text);
        if (!has_more && shape == task::Result::Shape::line) text += '\n';
        return has_more;
    };
}

// Its relative paths meant other files than they do here. A failure says so in its own line.
void Reporter::warn_of_folder(const task::Result& result) {
    if (!result.reason.starts_with(task::ran_elsewhere) || std::exchange(has_warned_of_folder_, true)) return;
    io::warn(fmt::format(
        "task {} succeeded on {}, but {}; others may too, so submit from a folder that all workers have, "
        "such as /",
        io::quote(result.id), io::visible(result.host.value_or("?")), io::visible(result.reason)));
}

void Reporter::write_log(task::Result& result) {
    const bool ends_line = result.log.empty() || result.log.ends_with('\n');
    log_->write_pieces(io::pieces_of(std::move(result.log)));
    if (result.verdict == task::Verdict::ok) return;
    // It tells the tasks of `run` apart, whose ids are only numbers.
    const std::string meta =
        result.ticket.meta.empty()
            ? ""
            : "; it was for " + io::visible(io::utf8_prefix(result.ticket.meta, longest_shown_meta));
    log_->write(fmt::format("{}{}: task {} failed: {}: {}{}\n", ends_line ? "" : "\n", io::tool_name(),
                            io::quote(result.id), task::name_of(result.verdict), io::visible(result.reason),
                            meta));
}

void Reporter::write_rest() {
    saver_.stop();
    while (current_ || !due_.empty()) {
        finish();
        if (!current_) take_next();
        if (current_.value().is_new && saver_.has_work_in(*current_->result))
            saver_.save_now(*current_->result);
        write_current();
    }
    if (file_) file_->sync();
}

void Reporter::finish() {
    output_.finish();
    if (log_) log_->finish();
}

}  // namespace warren::submit
