// Any bytes as what a broker says to a client that has logged in, consumes, and waits for replies.
#include "warren/amqp/transport.h"

#include <sys/socket.h>

#include <array>

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    constexpr std::string_view open_ok{"\x01\0\0\0\0\0\x05\0\x0a\0\x29\0\xce", 13};
    std::array<int, 2> ends{};
    socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data());
    const io::Fd broker(ends[0]);
    // A pipelined login opens on the broker's first word, which the input has to bring.
    io::write_all(broker.get(),
                  std::string(size % 2 == 0 ? open_ok : "").append(reinterpret_cast<const char*>(data), size),
                  "frames");
    shutdown(broker.get(), SHUT_WR);

    io::Loop loop;
    std::shared_ptr<amqp::Transport> transport;
    const auto ask = [&] {
        amqp::Channel channel = transport->open_channel([](const amqp::ChannelError&) {});
        channel.declare_queue({.name = "q"}, [](const amqp::QueueInfo&) {});
        channel.purge_queue("q", [](std::uint32_t) {});
        channel.consume({.queue = "q", .on_delivery = [channel](const amqp::Delivery& in) mutable {
                             channel.ack(in.tag);
                         }});
        channel.publish(amqp::Route::to_queue("q"), {}, "a", [](amqp::Confirm) {});
    };
    transport = std::make_shared<amqp::Transport>(
        loop, std::chrono::seconds(1),
        amqp::Transport::Events{ask, [] {}, [&](const amqp::TransportError&) { loop.stop(); },
                                [](const std::string&) {}});
    transport->attach(std::make_unique<io::Stream>(loop, io::Fd(ends[1])), {},
                      size % 2 == 0 ? amqp::Transport::Login::stepwise : amqp::Transport::Login::pipelined);
    try {
        loop.run();
    } catch (const io::Failure&) {
    }
    return 0;
}
