// For fuzzers that talk to the product through real sockets.
#pragma once

#include <sys/socket.h>

#include <asio/io_context.hpp>

#include "warren/mesh/handshake.h"

namespace warren::fuzz {

inline void run_what_is_due(io::Loop& loop) {
    loop.context().restart();
    loop.context().poll();
}

/// Or ports would run out.
inline void reset_on_close(int socket) {
    const linger at_once{.l_onoff = 1, .l_linger = 0};
    setsockopt(socket, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

/// One plain service, on a free port.
inline mesh::Acceptor open_service(io::Loop& loop, mesh::Service service, io::OnStream admitted) {
    return {
        loop, {"127.0.0.1", 0}, std::chrono::minutes(1), {{service, {std::nullopt, std::move(admitted)}}}};
}

}  // namespace warren::fuzz
