// broker-submit collect: report the results that wait for a client, and by its manifest those that never
// will.
#include <fmt/core.h>

#include "leave.h"
#include "missing_results.h"
#include "results/reporter.h"
#include "subcommands.h"
#include "transfer/file_remover.h"
#include "warren/amqp/watchdog.h"

namespace warren::submit {
namespace {

constexpr std::uint16_t collect_prefetch = 1024;

struct CollectOptions {
    amqp::BrokerOptions broker;
    ReportOptions report;
    std::string client;
    io::Duration wait{};
    std::uint64_t expected = 0;
    bool expects_all = false;
};

class Collector {
public:
    explicit Collector(const CollectOptions& options) : options_(options) {}

    int run() {
        const int status = run_then_leave(loop_, connection_, [this] {
            stage_ = Stage::offline;
            quiet_.cancel();
            absence_.cancel();
            missing_.close();
            reporter_.stop_saving();
        });
        remover_.finish();
        reporter_.finish();
        if (dropped_ > 0) {
            io::warn(fmt::format("{} results are missing, and ERROR stands in for each: {}", dropped_,
                                 why_dropped_.substr(task::dropped_reason.size())));
        }
        if (status != 0) return status;
        if (const std::optional<std::string> how = shortfall())
            throw io::Failure(io::ExitCode::try_again, *how);
        if (is_unknown_client()) {
            throw io::Failure(
                io::ExitCode::no_input,
                fmt::format("there is no client {}: nothing was submitted under that name, or its "
                            "queues have expired; check --client",
                            io::quote(options_.client)));
        }
        return io::status_of(any_failed_ ? io::ExitCode::said_no : io::ExitCode::ok);
    }

private:
    /// Once no more results come, there is a last review of those that are missing.
    enum class Stage { offline, reading, reviewing, reviewed };

    [[nodiscard]] std::optional<std::string> shortfall() const {
        if (collected_ < options_.expected)
            return fmt::format("collected {} of the {} results that were expected", collected_,
                               options_.expected);
        if (!options_.expects_all || is_unknown_client()) return std::nullopt;
        const std::optional<std::uint64_t> missing = missing_.count();
        if (!missing)
            return "cannot tell whether these are all the results: this client's detached batches are not "
                   "listed";
        if (*missing > 0)
            return fmt::format("collected {} results, and {} are missing: their tasks still wait or run",
                               collected_, *missing);
        if (received_ + dropped_ == 0)
            return "there are no results: nothing was submitted since the last collect";
        return std::nullopt;
    }

    [[nodiscard]] bool is_unknown_client() const {
        // Made-up names share their manifest, so its existence says nothing of one of them.
        return first_survey_ == ReplyQueues::Survey::no_queues && received_ + dropped_ == 0 &&
               (!missing_.has_manifest() ||
                (options_.client.starts_with("warren.") && missing_.is_surely_none()));
    }

    void watch_broker() {
        if (options_.wait == io::Duration::zero()) return;
        watchdog_.start(amqp::Watchdog::Limits::of_wait(io::Clock::now() + options_.wait),
                        [this](const std::string& why) {
                            throw io::Failure(
                                io::ExitCode::unreachable,
                                fmt::format("gave up after {}: {}", io::format_duration(options_.wait), why));
                        });
    }

    void on_open() {
        watch_broker();
        reply_queues_.lock([this] {
            reply_queues_.survey([this](ReplyQueues::Survey survey) {
                if (!first_survey_) first_survey_ = survey;
                missing_.open(survey);
                reply_queues_.declare_for_collect([this] { read(); });
            });
        });
    }

    void read() {
        reply_queues_.read(
            {collect_prefetch, [this](ReceivedResult received) { on_result(std::move(received)); }}, [this] {
                reply_queues_.read_kept();
                stage_ = Stage::reading;
                absence_.cancel();
                if (options_.wait > io::Duration::zero()) missing_.review();
                await_quiet();
            });
    }

    void on_lost() {
        stage_ = Stage::offline;
        quiet_.cancel();
        watchdog_.cancel();
        missing_.on_lost();
        if (options_.wait == io::Duration::zero() || absence_.armed()) return;
        absence_.start(options_.wait, [this] {
            throw io::Failure(io::ExitCode::unreachable,
                              "the broker was not back within " + io::format_duration(options_.wait));
        });
    }

    void on_result(ReceivedResult received) {
        ++received_;
        report(std::move(received), [this] { ++collected_; });
        reporter_.check_spool();
    }

    void on_dropped(const task::Result& stand_in) {
        ++dropped_;
        why_dropped_ = stand_in.reason;
        report({stand_in}, [] {});
    }

    void report(ReceivedResult received, io::Callback if_new) {
        quiet_.cancel();
        watchdog_.cancel();
        const task::Result& result = received.result;
        missing_.note_received(result);
        auto written = [this, queues = task::file_queues_of(result), run = result.ticket.run, id = result.id,
                        ack = received.ack, if_new = std::move(if_new)](bool is_new, task::Verdict verdict) {
            if (is_new) if_new();
            any_failed_ = any_failed_ || (is_new && verdict != task::Verdict::ok);
            missing_.note_written(run, id, [this, ack, queues] {
                ack();
                remover_.remove(queues);
                await_quiet();
            });
        };
        reporter_.report(reporter_.spool(std::move(received.result)),
                         received.redelivered ? Reporter::Delivery::again : Reporter::Delivery::first,
                         std::move(written));
    }

    [[nodiscard]] bool has_enough() const {
        if (options_.expects_all) return received_ + dropped_ > 0 && missing_.is_surely_none();
        return options_.expected > 0 && collected_ >= options_.expected;
    }

    void await_quiet() {
        if (missing_.has_unwritten()) return;
        if (stage_ == Stage::reviewed) return leave();
        if (stage_ != Stage::reading) return;
        watch_broker();
        quiet_.start(has_enough() ? io::Duration() : options_.wait, [this] {
            reply_queues_.look([this, before = received_](std::size_t waiting) {
                if (received_ != before || stage_ != Stage::reading) return;
                if (waiting > 0) return await_quiet();
                stage_ = Stage::reviewing;
                missing_.review();
            });
        });
    }

    void on_reviewed() {
        if (stage_ == Stage::reviewing) stage_ = Stage::reviewed;
        if (stage_ == Stage::reviewed || has_enough()) await_quiet();
    }

    void leave() {
        stage_ = Stage::offline;
        // Or the same slip would pass in silence the next time.
        if (is_unknown_client()) {
            reply_queues_.remove(ReplyQueues::LateResults::impossible);
        } else if (!missing_.has_manifest()) {
            reply_queues_.remove_kept();
        }
        missing_.warn_of_unserved([this] { loop_.stop(); });
    }

    const CollectOptions& options_;
    io::Loop loop_;
    FileRemover remover_{loop_, options_.broker};
    Reporter reporter_{loop_, options_.broker, options_.report, Reporter::Repeats::possible};
    amqp::Connection connection_{loop_,
                                 options_.broker,
                                 amqp::Connection::AtStart::give_up,
                                 {.on_open = [this] { on_open(); }, .on_lost = [this] { on_lost(); }}};
    ReplyQueues reply_queues_{loop_, connection_, {options_.client}, options_.broker.queue_type};
    MissingResults missing_{loop_,
                            options_.broker,
                            connection_,
                            reply_queues_,
                            {.on_dropped = [this](const task::Result& stand_in) { on_dropped(stand_in); },
                             .on_reviewed = [this] { on_reviewed(); }}};
    amqp::Watchdog watchdog_{loop_, connection_};
    io::Timer quiet_{loop_};
    io::Timer absence_{loop_};
    Stage stage_ = Stage::offline;
    std::optional<ReplyQueues::Survey> first_survey_;
    std::uint64_t received_ = 0;
    std::uint64_t collected_ = 0;
    std::uint64_t dropped_ = 0;
    std::string why_dropped_;
    bool any_failed_ = false;
};

}  // namespace

int collect(const io::Arguments& arguments) {
    CollectOptions options;
    io::Flags flags(
        {.usage = "broker-submit collect --client NAME [flags]",
         .purpose = "Print the results that wait for a client, and remove each once it is written.",
         .example = "broker-submit collect --client nightly --output done.jsonl"});
    Client::add_flag(flags, options.client, "whose results");
    flags.add("--wait D", "go on until D has passed without a result", options.wait);
    flags.add(
        "--expect N|all", "exit 75 if there are fewer; stop waiting at N", [&](const std::string& value) {
            options.expects_all = value == "all";
            options.expected =
                options.expects_all ? 0 : static_cast<std::uint64_t>(io::parse_integer(value, 0, INT64_MAX));
        });
    options.report.add_flags(flags);
    options.broker.add_flags(flags);
    flags.parse(arguments);
    options.report.check();
    if (options.client.empty()) io::throw_usage("say whose results to collect, with --client");
    options.broker.connect_within(options.wait);
    return Collector(options).run();
}

}  // namespace warren::submit
