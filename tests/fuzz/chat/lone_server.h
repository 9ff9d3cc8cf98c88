// A chat server without peers or ports, whose clients come through socket pairs.
#pragma once

#include <sys/socket.h>

#include <array>

#include "../loopback.h"
#include "hub/hub.h"
#include "warren/algo/invariant.h"
#include "warren/io/net/stream.h"

namespace warren::chat {

class LoneServer {
public:
    LoneServer() { replica_.change_view({{1, "a"}}, io::Clock::now()); }

    io::Loop& loop() { return loop_; }
    Hub& hub() { return hub_; }

    /// Returns the client's end.
    io::Fd connect(const std::function<std::unique_ptr<Client>(std::unique_ptr<io::Stream>)>& make_client) {
        std::array<int, 2> ends{};
        WARREN_ASSERT(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()) == 0);
        hub_.adopt(make_client(std::make_unique<io::Stream>(loop_, io::Fd(ends[0]))));
        return io::Fd(ends[1]);
    }

    void work() { fuzz::run_what_is_due(loop_); }

private:
    void flush() {
        replica_.flush();
        hub_.flush();
    }

    io::Loop loop_;
    io::Deferred flush_{loop_, [this] { flush(); }};
    Replica replica_{{1, "a"}, {}, [this](const Event& event) { hub_.deliver(event); }};
    Hub hub_{loop_, replica_, {.rate = 0}, [this] { flush_.schedule(); }};
};

inline std::string read_all_that_waits(const io::Fd& socket) {
    std::string heard;
    std::array<char, 4096> block{};
    for (ssize_t got = 0; (got = recv(socket.get(), block.data(), block.size(), 0)) > 0;)
        heard.append(block.data(), static_cast<std::size_t>(got));
    return heard;
}

}  // namespace warren::chat
