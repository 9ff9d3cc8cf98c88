// broker-submit status and purge.
#include "purge.h"
#include "queue_stats.h"
#include "subcommands.h"
#include "warren/io/cli/flags.h"
#include "warren/task/queues.h"

namespace warren::submit {
namespace {

using Answer = std::function<void(const io::Object&)>;
using QueueAction =
    std::function<void(io::Loop&, amqp::Connection&, const std::string& queue, const Answer&)>;

int act_on_each_queue(const io::Arguments& arguments, io::Flags::Help help, const QueueAction& act) {
    amqp::BrokerOptions broker;
    std::vector<std::string> queues;
    io::Style style = io::Style::json;
    io::Flags flags(std::move(help));
    flags.add("-q, --queue NAME", "the queue; repeatable", [&](const std::string& name) {
        task::check_queue_name(name);
        queues.push_back(name);
    });
    flags.add_style(style);
    broker.add_flags(flags);
    flags.parse(arguments);
    if (queues.empty()) io::throw_usage("name a queue with -q");

    io::Loop loop;
    std::optional<amqp::Connection> connection;
    std::size_t answered = 0;
    io::Callback next = [&] {
        if (answered == queues.size()) return connection->close([&] { loop.stop(); });
        act(loop, *connection, queues[answered], [&](const io::Object& line) {
            io::print(line, style);
            ++answered;
            next();
        });
    };
    connection.emplace(loop, broker, amqp::Connection::AtStart::give_up,
                       amqp::Connection::Handlers{.on_open = next,
                                                  .on_lost =
                                                      [&] {
                                                          throw io::Failure(io::ExitCode::unreachable,
                                                                            "no answer from the broker: " +
                                                                                connection->why_lost());
                                                      }},
                       amqp::Connection::Logging::silent);
    return loop.run();
}

void report_queue(io::Loop& /*loop*/, amqp::Connection& connection, const std::string& queue,
                  const Answer& answer) {
    query_queue_stats(connection, queue, [queue, answer](QueueStats stats) {
        answer(io::event("queue")
                   .add("queue", queue)
                   .add("waiting", stats.waiting)
                   .add("workers", stats.workers));
    });
}

void purge_queue(io::Loop& loop, amqp::Connection& connection, const std::string& queue,
                 const Answer& answer) {
    const auto report = [queue, answer](std::uint32_t dropped) {
        answer(io::event("purged").add("queue", queue).add("dropped", dropped));
    };
    connection.find_queue(queue, [&loop, &connection, report](const amqp::QueueInfo* found) {
        if (found == nullptr) return report(0);
        const auto purge = std::make_shared<std::optional<Purge>>();
        // It keeps itself until it is done.
        purge->emplace(loop, connection, *found, [purge, report](std::uint32_t dropped) {
            purge->reset();
            report(dropped);
        });
    });
}

}  // namespace

int status(const io::Arguments& arguments) {
    return act_on_each_queue(
        arguments,
        {.usage = "broker-submit status -q QUEUE [flags]",
         .purpose = "Print how many tasks wait in a queue, and how many workers serve it.",
         .example = "broker-submit status -q sums | jq .waiting"},
        report_queue);
}

int purge(const io::Arguments& arguments) {
    return act_on_each_queue(arguments,
                             {.usage = "broker-submit purge -q QUEUE [flags]",
                              .purpose = "Drop the tasks that wait in a queue. Each gets the result ERROR.",
                              .example = "broker-submit purge -q sums"},
                             purge_queue);
}

}  // namespace warren::submit
