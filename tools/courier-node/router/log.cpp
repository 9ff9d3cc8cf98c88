// `log`: prints every order that reaches the exchange.
#include "common/order_queues.h"
#include "common/subcommands.h"

namespace warren::courier {
namespace {

io::Object describe_order(const std::string& body) {
    constexpr std::size_t most_shown = 4096;
    const std::string time = io::format_time(std::chrono::system_clock::now());
    try {
        const auto [order, region] = Request::from_wire(body);
        io::Object line = io::event("order").add("id", order.id).add("from", order.from).add("to", order.to);
        return line.add("region", region.name).add("customer", order.customer.exchange).add("time", time);
    } catch (const io::BadValue& bad) {
        io::Object line = io::event("malformed").add("reason", bad.what());
        return line.add_bytes("body", io::utf8_prefix(body, most_shown)).add("time", time);
    }
}

}  // namespace

int log(const io::Arguments& arguments) {
    constexpr std::uint16_t prefetch = 512;
    constexpr std::chrono::seconds parting_timeout{2};
    CommonOptions options;
    OrderQueues queues;
    io::Flags flags({.usage = "courier-node log [flags]",
                     .purpose = "Prints every order, also those that were placed while no logger ran.",
                     .example = "courier-node log >> orders.jsonl &"});
    queues.add_flags(flags);
    options.add_flags(flags);
    flags.parse(arguments);

    Runtime runtime(options, amqp::Connection::AtStart::keep_trying);
    amqp::Channel channel;
    io::Timer parting(runtime.loop);
    const io::Callback exit = [&] { runtime.exit(io::ExitCode::ok); };
    runtime.on_signal = [&](int) {
        if (parting.armed()) return exit();
        parting.start(parting_timeout, exit);
        runtime.output.when_synced(exit);
    };
    const auto print = [&](const amqp::Delivery& delivery) {
        if (parting.armed()) return;
        runtime.output.emit(describe_order(delivery.body));
        runtime.output.when_synced(amqp::PendingAck{channel, delivery.tag});
    };
    const auto consume = [&](const amqp::QueueInfo&) {
        runtime.announce(io::event("ready").add("exchange", queues.exchange));
        channel = runtime.connection.open_channel();
        channel.consume({.queue = queues.log_queue(), .prefetch = prefetch, .on_delivery = print});
    };
    return runtime.run([&] { queues.declare(runtime, consume); });
}

}  // namespace warren::courier
