// A durable, confirmed request and reply through plain queues, one at a time.
// `courier-floor QUEUE` replies; `courier-floor QUEUE COUNT` asks, and prints each time in milliseconds.
#include <cstdio>

#include "warren/amqp/connection.h"
#include "warren/io/cli/dispatch.h"

namespace {

using namespace warren;

int ask_or_reply(const io::Arguments& arguments) {
    const std::string& requests = arguments.at(0);
    const std::string replies = requests + ".replies";
    const bool asks = arguments.size() > 1;
    int left = asks ? std::stoi(arguments[1]) : 0;

    io::Loop loop;
    amqp::Channel channel;
    io::Instant asked;
    std::optional<amqp::Connection> connection;
    const auto send = [&](const std::string& queue, const amqp::Channel::OnConfirm& confirmed) {
        asked = io::Clock::now();
        channel.publish({"", queue}, {.persistence = amqp::Persistence::persistent}, std::string(150, 'x'),
                        confirmed);
    };
    const auto ask = [&] { send(requests, [](amqp::Confirm) {}); };
    const auto receive = [&](const amqp::Delivery& delivery) {
        if (!asks) return send(replies, [&, tag = delivery.tag](amqp::Confirm) { channel.ack(tag); });
        std::printf("%f\n", std::chrono::duration<double, std::milli>(io::Clock::now() - asked).count());
        channel.ack(delivery.tag);
        --left > 0 ? ask() : connection->close([&] { loop.stop(); });
    };
    const auto open = [&] {
        channel = connection->open_channel();
        for (const std::string& queue : {requests, replies}) channel.declare_queue({.name = queue});
        channel.consume({.queue = asks ? replies : requests, .prefetch = 64, .on_delivery = receive});
        if (asks) ask();
    };
    connection.emplace(loop, amqp::BrokerOptions(), amqp::Connection::AtStart::give_up,
                       amqp::Connection::Handlers{.on_open = open});
    return loop.run();
}

}  // namespace

int main(int argc, char** argv) {
    return io::run_tool("courier-floor", argc, argv, ask_or_reply);
}
