// broker-submit collect: report the results that wait for a client, and by its manifest those that never
// will.
#include <fmt/core.h>

#include "leave.h"
#include "losses/loss_watch.h"
#include "losses/manifest.h"
#include "queue_stats.h"
#include "reply_queues.h"
#include "results/reporter.h"
#include "subcommands.h"

namespace warren::submit {
namespace {

constexpr std::uint16_t collect_prefetch = 1024;
constexpr io::Duration review_period = std::chrono::seconds(10);
// The checks that make a verdict must span more than a task can run before it is leased.
constexpr io::Duration suspect_review_period = std::chrono::seconds(3);
// A worker that is started after the batch has this long to show up.
constexpr io::Duration longest_unserved = std::chrono::seconds(30);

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
            stop_timers();
            absence_.cancel();
            manifest_.close();
        });
        reporter_.finish();
        if (dropped_ > 0) {
            io::warn(fmt::format("{} results are missing, and ERROR stands in for each: {}", dropped_,
                                 why_dropped_.substr(task::dropped_reason.size())));
        }
        if (status != 0) return status;
        check_expectations();
        return io::status_of(any_failed_ ? io::ExitCode::said_no : io::ExitCode::ok);
    }

private:
    /// Once no more results come, there is a last review.
    enum class Stage { offline, reading, reviewing, reviewed };

    void check_expectations() const {
        const auto fall_short = [](const std::string& how) {
            throw io::Failure(io::ExitCode::try_again, how);
        };
        if (collected_ < options_.expected)
            fall_short(fmt::format("collected {} of the {} results that were expected", collected_,
                                   options_.expected));
        if (is_unknown_client()) {
            throw io::Failure(
                io::ExitCode::no_input,
                fmt::format("there is no client {}: nothing was submitted under that name, or its "
                            "queues have expired; check --client",
                            io::quote(options_.client)));
        }
        if (!options_.expects_all) return;
        if (manifest_.open_tasks() == nullptr)
            fall_short(
                "cannot tell whether these are all the results: there is no list of this client's detached "
                "batches");
        std::uint64_t outstanding = 0;
        manifest_.open_tasks()->for_each([&](const OpenTasks::Task&) { ++outstanding; });
        if (outstanding > 0)
            fall_short(fmt::format("collected {} results, and {} are missing: their tasks still wait or run",
                                   collected_, outstanding));
        if (received_ + dropped_ == 0)
            fall_short("there are no results: nothing was submitted since the last collect");
    }

    [[nodiscard]] bool is_unknown_client() const {
        const OpenTasks* open = manifest_.open_tasks();
        return had_queues_ == false && received_ + dropped_ == 0 &&
               (open == nullptr || open->is_surely_empty()) &&
               (!manifest_.exists() || options_.client.starts_with("warren."));
    }

    void on_open() {
        manifest_.open(options_.client, [] {});
        reply_queues_.lock([this] {
            connection_.find_queue(reply_queues_.client().queue("result"),
                                   [this](const amqp::QueueInfo* queue) {
                                       if (!had_queues_) had_queues_ = queue != nullptr;
                                       reply_queues_.declare([this] { read(); });
                                   });
        });
    }

    void read() {
        reply_queues_.read(
            {collect_prefetch, [this](ReceivedResult received) { on_result(std::move(received)); }}, [this] {
                reply_queues_.read_kept([this] {
                    stage_ = Stage::reading;
                    absence_.cancel();
                    if (options_.wait > io::Duration::zero()) review();
                    await_quiet();
                });
            });
    }

    void stop_timers() {
        stage_ = Stage::offline;
        is_reviewing_ = false;
        quiet_.cancel();
        next_review_.cancel();
        loss_watch_.on_lost();
    }

    void on_lost() {
        stop_timers();
        if (options_.wait == io::Duration::zero() || absence_.armed()) return;
        absence_.start(options_.wait, [this] {
            throw io::Failure(io::ExitCode::unreachable,
                              "the broker was not back within " + io::format_duration(options_.wait));
        });
    }

    void on_result(ReceivedResult received) {
        ++received_;
        report(std::move(received));
        reporter_.check_spool();
    }

    void report(ReceivedResult received) {
        quiet_.cancel();
        const task::Result& result = received.result;
        being_written_.insert(task::key_of(result.ticket.run, result.id));
        auto written = [this, failed = result.verdict != task::Verdict::ok,
                        is_stand_in = received.ack.tag == amqp::DeliveryTag(), run = result.ticket.run,
                        id = result.id, ack = received.ack](bool is_new) {
            collected_ += is_new && !is_stand_in ? 1 : 0;
            any_failed_ = any_failed_ || (is_new && failed);
            manifest_.note_collected(run, id, [this, ack, key = task::key_of(run, id)] {
                ack();
                being_written_.erase(being_written_.find(key));
                await_quiet();
            });
        };
        reporter_.report(reporter_.spool(std::move(received.result)),
                         received.redelivered ? Reporter::Delivery::again : Reporter::Delivery::first,
                         std::move(written));
    }

    [[nodiscard]] bool has_enough() const {
        if (!options_.expects_all) return options_.expected > 0 && collected_ >= options_.expected;
        return received_ + dropped_ > 0 && manifest_.open_tasks() != nullptr &&
               (found_none_open_ || manifest_.open_tasks()->is_surely_empty());
    }

    void await_quiet() {
        if (!being_written_.empty()) return;
        if (stage_ == Stage::reviewed) return leave();
        if (stage_ != Stage::reading) return;
        quiet_.start(has_enough() ? io::Duration() : options_.wait, [this] {
            reply_queues_.look([this, before = received_](std::size_t waiting) {
                if (received_ != before || stage_ != Stage::reading) return;
                if (waiting > 0) return await_quiet();
                stage_ = Stage::reviewing;
                review();
            });
        });
    }

    /// Looks for tasks that are lost.
    void review() {
        if (std::exchange(is_reviewing_, true)) return;
        next_review_.cancel();
        manifest_.catch_up([this] {
            if (!is_reviewing_) return;
            found_none_open_ = awaited().empty();
            if (found_none_open_) {
                loss_watch_.on_lost();
                return on_reviewed();
            }
            loss_watch_.check(reply_queues_.notice_queue(), [this] { on_reviewed(); });
        });
    }

    void on_reviewed() {
        is_reviewing_ = false;
        if (loss_watch_.has_suspects())
            return next_review_.start(suspect_review_period, [this] { review(); });
        if (stage_ == Stage::reviewing) {
            stage_ = Stage::reviewed;
            return await_quiet();
        }
        next_review_.start(review_period, [this] { review(); });
        if (has_enough()) await_quiet();
    }

    [[nodiscard]] AwaitedTasks awaited() const {
        AwaitedTasks tasks;
        if (manifest_.open_tasks() == nullptr) return tasks;
        manifest_.open_tasks()->for_each([&](const OpenTasks::Task& each) {
            const task::Key key = task::key_of(each.run, each.id);
            if (!being_written_.contains(key)) tasks[each.queue].push_back(key);
        });
        return tasks;
    }

    void on_dropped(const std::unordered_set<task::Key>& keys, task::Result stand_in) {
        why_dropped_ = stand_in.reason;
        manifest_.open_tasks()->for_each([&](const OpenTasks::Task& each) {
            if (!keys.contains(task::key_of(each.run, each.id))) return;
            stand_in.id = each.id;
            stand_in.ticket.run = each.run;
            ++dropped_;
            report({stand_in});
        });
    }

    void leave() {
        stage_ = Stage::offline;
        reply_queues_.remove_kept();
        // Or the same slip would pass in silence the next time.
        if (is_unknown_client()) reply_queues_.remove(ReplyQueues::LateResults::impossible);
        std::map<std::string, std::uint64_t> waiting_long;
        if (manifest_.open_tasks() != nullptr) {
            const io::WallTime long_ago = std::chrono::system_clock::now() - longest_unserved;
            manifest_.open_tasks()->for_each([&](const OpenTasks::Task& each) {
                if (each.submitted < long_ago) ++waiting_long[each.queue];
            });
        }
        warn_of_unserved(std::move(waiting_long));
    }

    void warn_of_unserved(std::map<std::string, std::uint64_t> tasks_by_queue) {
        if (tasks_by_queue.empty()) return loop_.stop();
        const auto [queue, tasks] = *tasks_by_queue.begin();
        tasks_by_queue.erase(queue);
        query_queue_stats(connection_, queue,
                          [this, tasks_by_queue, queue = queue, tasks = tasks](QueueStats stats) {
                              if (stats.workers == 0 && stats.waiting > 0)
                                  io::warn(fmt::format("{} tasks have not run: the queue {} has no worker",
                                                       tasks, io::quote(queue)));
                              warn_of_unserved(tasks_by_queue);
                          });
    }

    const CollectOptions& options_;
    io::Loop loop_;
    Reporter reporter_{loop_, options_.report, Reporter::Repeats::possible};
    amqp::Connection connection_{loop_,
                                 options_.broker,
                                 amqp::Connection::AtStart::give_up,
                                 {.on_open = [this] { on_open(); }, .on_lost = [this] { on_lost(); }}};
    ReplyQueues reply_queues_{loop_, connection_, {options_.client}, options_.broker.queue_type};
    Manifest manifest_{loop_, options_.broker, Manifest::Role::collector};
    LossWatch loss_watch_{loop_,
                          connection_,
                          {.awaited = [this] { return awaited(); },
                           .count_results = std::bind_front(&ReplyQueues::look, &reply_queues_),
                           .on_lost = std::bind_front(&Collector::on_dropped, this)}};
    io::Timer quiet_{loop_};
    io::Timer next_review_{loop_};
    io::Timer absence_{loop_};
    Stage stage_ = Stage::offline;
    bool is_reviewing_ = false;
    /// At the latest review.
    bool found_none_open_ = false;
    /// When we first looked.
    std::optional<bool> had_queues_;
    std::unordered_multiset<task::Key> being_written_;
    std::uint64_t dropped_ = 0;
    std::string why_dropped_;
    std::uint64_t received_ = 0;
    std::uint64_t collected_ = 0;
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
    return Collector(options).run();
}

}  // namespace warren::submit
