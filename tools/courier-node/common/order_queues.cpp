#include "common/order_queues.h"

#include <fmt/core.h>

namespace warren::courier {

void OrderQueues::add_flags(io::Flags& flags) {
    add_name_flag(flags, "--exchange NAME", "the exchange of all orders (warren.orders)", exchange);
}

void OrderQueues::declare(Runtime& runtime, const amqp::Channel::OnQueue& done) const {
    // Where nobody runs `log`, its queue must not fill the broker.
    constexpr std::int64_t most_unlogged = 1'000'000;
    amqp::Connection& connection = runtime.connection;
    const amqp::QueueType type = runtime.broker.queue_type;

    const auto bind = [this, &connection, done](const amqp::QueueInfo& routers) {
        amqp::Channel channel = connection.open_channel([this, &connection](const amqp::ChannelError& error) {
            if (error.code != amqp::ChannelError::Code::precondition_failed) return connection.fail(error);
            throw io::Failure(io::ExitCode::usage,
                              fmt::format("{} is not a durable fanout exchange: {}; give "
                                          "another --exchange",
                                          io::quote(exchange), error.text));
        });
        channel.declare_exchange({.name = exchange});
        channel.bind(log_queue(), exchange, "");
        channel.bind(route_queue(), exchange, "", [channel, done, routers]() mutable {
            channel.close();
            done(routers);
        });
    };
    connection.ensure_queue(
        {.name = log_queue(), .type = type, .arguments = {{"x-max-length", most_unlogged}}},
        [this, &connection, type, bind](const amqp::QueueInfo&) {
            connection.ensure_queue({.name = route_queue(), .type = type}, bind);
        });
}

std::string OrderQueues::queue(std::string_view role) const {
    return fmt::format("{}{}.{}", exchange.starts_with("warren.") ? "" : "warren.", exchange, role);
}

}  // namespace warren::courier
