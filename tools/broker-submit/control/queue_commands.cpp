// broker-submit status, ps and purge.
#include <unistd.h>

#include "control/queue_stats.h"
#include "control/subcommands.h"
#include "control/sweep.h"
#include "control/worker_list.h"
#include "warren/amqp/watchdog.h"
#include "warren/io/cli/flags.h"
#include "warren/io/lines/metrics.h"

namespace warren::submit {
namespace {

struct QueueOptions {
    enum class Output { events, events_or_metrics };

    QueueOptions(const io::Arguments& arguments, io::Flags::Help help, Output output = Output::events) {
        io::Flags flags(std::move(help));
        flags.add("-q, --queue NAME", "the queue; repeatable", [&](const std::string& name) {
            task::check_queue_name(name);
            queues.push_back(name);
        });
        if (output == Output::events_or_metrics) flags.add_prometheus(style);
        flags.add_style(style);
        broker.add_flags(flags);
        flags.parse(arguments);
        if (queues.empty()) io::throw_usage("name a queue with -q");
    }

    amqp::BrokerOptions broker;
    std::vector<std::string> queues;
    io::Style style = io::Style::json;
};

/// One queue's turn. `done` ends it.
struct Turn {
    io::Loop& loop;
    amqp::Connection& connection;
    /// It starts anew with each turn.
    amqp::Watchdog& watchdog;
    const std::string& queue;
    io::Style style;
    io::Callback done;
};

int act_on_each_queue(const QueueOptions& options, const std::function<void(const Turn&)>& act) {
    io::Loop loop;
    std::optional<amqp::Connection> connection;
    std::optional<amqp::Watchdog> watchdog;
    std::size_t answered = 0;
    amqp::Watchdog::Limits limits = amqp::Watchdog::Limits::of_status();
    limits.stall.reset();
    io::Callback next = [&] {
        watchdog->cancel();
        if (answered == options.queues.size()) return connection->close([&] { loop.stop(); });
        watchdog->start(limits, [&](const std::string& why) {
            throw io::Failure(amqp::code_of_trouble(*connection), "cannot ask: " + why);
        });
        act({loop, *connection, *watchdog, options.queues[answered++], options.style, [&] { next(); }});
    };
    const auto on_lost = [&] {
        throw io::Failure(io::ExitCode::unreachable, "no answer from the broker: " + connection->why_lost());
    };
    connection.emplace(loop, options.broker, amqp::Connection::AtStart::give_up,
                       amqp::Connection::Handlers{next, on_lost}, amqp::Connection::Logging::silent);
    watchdog.emplace(loop, *connection);
    return loop.run();
}

// The broker tells of an alarm only when we publish. `answered` comes only if there is none.
void probe_for_alarm(amqp::Connection& connection, const io::Callback& answered) {
    const auto on_answer = [answered](const auto&) { answered(); };
    connection.open_channel(on_answer).publish({}, {}, {}, on_answer);
}

using QueueList = std::vector<std::pair<std::string, QueueStats>>;

void print_queues(const QueueList& queues, const std::optional<std::string>& alarm, io::Style style) {
    io::Metrics metrics;
    for (const auto& [name, stats] : queues) {
        const io::Metrics::Labels labels{{"queue", name}};
        metrics.set("queue_waiting_tasks", "Tasks that wait in the queue.", labels, stats.waiting);
        metrics.set("queue_workers", "Workers that serve the queue.", labels, stats.workers);
        metrics.set("queue_blocked", "1 while an alarm of the broker blocks publishers.", labels,
                    alarm.has_value());
        if (style == io::Style::prometheus) continue;
        io::Object event = io::event("queue").add("queue", name).add("waiting", stats.waiting);
        io::print(event.add("workers", stats.workers).add_if("alarm", alarm), style);
    }
    if (style == io::Style::prometheus) io::print(metrics.text());
}

// Under an alarm the broker answers nothing after the probe, so this comes last.
void report_queues(const Turn& last, const QueueList& queues) {
    const auto report = [last, queues](const auto&...) {
        const std::optional<std::string> alarm = last.connection.alarm();
        print_queues(queues, alarm, last.style);
        if (alarm)
            io::warn("no task or result can be sent: the broker blocks publishers until its alarm clears: " +
                     *alarm);
        last.done();
    };
    last.watchdog.start(amqp::Watchdog::Limits::of_wait(io::Clock::now()), report);
    probe_for_alarm(last.connection, report);
}

void print_workers(const Turn& turn, const WorkerAnswers& answers) {
    if (isatty(STDOUT_FILENO) != 0 && turn.style == io::Style::json) {
        io::print(worker_table(turn.queue, answers, std::chrono::system_clock::now()));
    } else {
        for (const io::Object& event : worker_events(turn.queue, answers)) io::print(event, turn.style);
    }
    if (answers.unanswered > 0)
        io::warn(describe_unanswered(answers, turn.queue) + ", so more tasks may run");
}

void list_workers(const Turn& turn) {
    const auto query = std::make_shared<std::optional<WorkerQuery>>();
    // It keeps itself until it is done.
    query->emplace(
        turn.loop, turn.connection, turn.queue, task::RollQuestion{task::RollQuestion::Listing::running},
        [query, turn](const std::optional<WorkerAnswers>& answers) {
            query->reset();
            if (!answers || turn.connection.is_blocked()) {
                throw io::Failure(
                    io::ExitCode::try_again,
                    turn.connection.is_blocked()
                        ? "cannot ask the workers: the broker blocks publishers until its memory or disk "
                          "alarm clears"
                        : "cannot ask the workers: the broker does not answer, or does not let us");
            }
            print_workers(turn, *answers);
            turn.done();
        });
}

// Where the broker does not let us take the tasks one by one, the rest are purged without a result, and
// their submitters notice that by themselves.
void sweep_queue(const Turn& turn) {
    turn.watchdog.start({io::Clock::now()}, [](const std::string& why) {
        throw io::Failure(io::ExitCode::try_again, "some tasks may be left: " + why);
    });
    const auto report = [turn](std::uint32_t dropped) {
        io::print(io::event("purged").add("queue", turn.queue).add("dropped", dropped), turn.style);
        turn.done();
    };
    const auto result_for = [turn](const task::Task& task) {
        task::Result result = task::final_result(
            task, task::Verdict::error,
            std::string(task::dropped_reason) + "purged from the queue " + io::quote(turn.queue));
        result.was_dropped = true;
        return result;
    };
    turn.connection.find_queue(turn.queue, [turn, report, result_for](const amqp::QueueInfo* found) {
        if (found == nullptr) return report(0);
        const auto sweep = std::make_shared<std::optional<Sweep>>();
        const auto done = [sweep, turn, report](const Sweep::Tally& tally) {
            sweep->reset();
            if (tally.trouble.empty()) return report(tally.removed);
            turn.connection.open_channel().purge_queue(
                turn.queue,
                [report, removed = tally.removed](std::uint32_t rest) { report(removed + rest); });
        };
        sweep->emplace(turn.loop, turn.connection, *found,
                       Sweep::Handlers{[](const auto&) { return Sweep::Fate::goes; }, result_for, done});
    });
}

// Under an alarm the tasks would be taken and never settled, so we first learn whether we can publish.
void purge_queue(const Turn& turn) {
    probe_for_alarm(turn.connection, [turn] { sweep_queue(turn); });
}

}  // namespace

int status(const io::Arguments& arguments) {
    const QueueOptions options(
        arguments,
        {.usage = "broker-submit status -q QUEUE [flags]",
         .purpose = "Print how many tasks wait in a queue, and how many workers serve it.",
         .example = "broker-submit status -q sums | jq .waiting"},
        QueueOptions::Output::events_or_metrics);
    QueueList queues;
    return act_on_each_queue(options, [&](const Turn& turn) {
        query_queue_stats(turn.connection, turn.queue, [&, turn](QueueStats stats) {
            queues.emplace_back(turn.queue, stats);
            queues.size() < options.queues.size() ? turn.done() : report_queues(turn, queues);
        });
    });
}

int ps(const io::Arguments& arguments) {
    return act_on_each_queue({arguments,
                              {.usage = "broker-submit ps -q QUEUE [flags]",
                               .purpose = "List the workers of a queue, and the tasks that they run.",
                               .example = "broker-submit ps -q pool"}},
                             list_workers);
}

int purge(const io::Arguments& arguments) {
    return act_on_each_queue({arguments,
                              {.usage = "broker-submit purge -q QUEUE [flags]",
                               .purpose = "Drop the tasks that wait in a queue. Each gets the result ERROR.",
                               .example = "broker-submit purge -q sums"}},
                             purge_queue);
}

}  // namespace warren::submit
