// Writes results in the form that was asked for, and says when each is safely written.
#pragma once

#include <deque>

#include "results/result_file.h"
#include "results/result_saver.h"
#include "results/spooled_result.h"
#include "warren/io/cli/flags.h"
#include "warren/io/lines/output.h"

namespace warren::submit {

struct ReportOptions {
    enum class FailedOutput { keep, drop };

    void add_flags(io::Flags& flags);
    void check() const;

    bool raw = false;
    std::optional<FailedOutput> failed_output;
    std::optional<std::string> file;
    std::optional<std::string> folder;
    io::Style style = io::Style::json;
};

class Reporter {
public:
    /// Whether the broker may have given it to an earlier run.
    enum class Delivery { first, again };
    /// Whether results that were reported in this run are recognised here, or by the caller.
    enum class Repeats { impossible, possible };
    /// `is_new` is false for a result that was written before.
    using Written = std::function<void(bool is_new, task::Verdict)>;
    /// For a batch whose output may be the input of another.
    struct Pipeline {
        /// Keeps what is about to be printed for a result, and calls back once that is safe.
        std::function<void(const task::Result&, io::Pieces text, io::Callback)> record;
        /// Answers, from the loop, whether another batch reads it.
        std::function<void(std::function<void(bool)>)> has_next_stage;
    };

    Reporter(io::Loop& loop, const amqp::BrokerOptions& broker, const ReportOptions& options,
             Repeats repeats);

    void join(Pipeline pipeline) { pipeline_ = std::move(pipeline); }
    /// No result is printed until the callback is called, or a replay has ended.
    io::Callback hold_back();
    /// Before any result: prints what `next` gives, until that is null.
    void replay(const std::function<std::optional<io::Pieces>()>& next, io::Callback done);

    /// Optional: a success has become a failure, since its files could not be saved.
    std::function<void(const task::Result&)> on_spoiled;

    SpooledResult spool(task::Result result) { return {spool_, std::move(result)}; }
    /// Throws if a result had to stay in memory, since TMPDIR did not take it.
    void check_spool() const {
        if (const auto& failure = spool_.failure()) throw io::Failure(*failure);
    }
    [[nodiscard]] bool has_spool_failed() const { return spool_.failure().has_value(); }
    /// What --output has had from an earlier run for this task: OK or ERROR.
    [[nodiscard]] std::optional<task::Verdict> earlier_verdict(const task::Task& task) const;
    /// In the order of the calls. `written` never comes from inside this one.
    void report(SpooledResult result, Delivery delivery, Written written);
    void report(const task::Status& status);

    /// For events besides results. Null with --raw, where standard output is the tasks' own.
    io::Output* events() { return log_ ? nullptr : &output_; }

    /// Saves no more files.
    void stop_saving() { saver_.stop(); }

    // Once the loop has stopped:
    /// Writes what still waits for a slow reader.
    void write_rest();
    void finish();
    void warn_of_stalls() { output_.warn_of_stalls(); }

private:
    struct Due {
        SpooledResult spooled;
        Delivery delivery;
        Written written;
    };

    /// The result whose turn it is.
    struct Current {
        /// Shared with the outputs that are still writing it.
        std::shared_ptr<task::Result> result;
        Written written;
        bool is_new = true;
        bool had_succeeded = false;
    };

    void write_due();
    void take_next();
    void write_current();
    void warn_of_folder(const task::Result& result);
    /// What standard output gets.
    [[nodiscard]] io::Pieces take_text(const std::shared_ptr<task::Result>& result) const;
    void write_log(task::Result& result);

    io::Output output_;
    std::optional<ReportOptions::FailedOutput> failed_output_;
    std::optional<Pipeline> pipeline_;
    std::size_t unrecorded_bytes_ = 0;
    std::optional<io::Output> log_;
    std::optional<ResultFile> file_;
    std::optional<Fingerprints> reported_;
    io::Spool spool_;
    std::deque<Due> due_;
    std::optional<Current> current_;
    bool is_held_back_ = false;
    bool has_warned_of_folder_ = false;
    /// Last, so that it has ended before what it works on.
    ResultSaver saver_;
};

}  // namespace warren::submit
