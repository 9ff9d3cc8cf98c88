// Host names to socket addresses. Asio's resolver joins its thread at exit, so a dead name server
// would keep a tool from leaving; a Lookup abandons its thread instead.
#pragma once

#include <sys/socket.h>

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "warren/io/base/file.h"
#include "warren/io/loop/loop.h"
#include "warren/io/net/address.h"

namespace warren::io {

struct SocketAddress {
    [[nodiscard]] const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
    /// Empty for a local socket.
    [[nodiscard]] Address numeric() const;

    sockaddr_storage storage{};
    socklen_t size = 0;
};

/// `ask` is getsockname or getpeername. Empty if that fails.
Address address_of(int socket, int (*ask)(int, sockaddr*, socklen_t*));
/// Not made by Asio, whose sockets a child process would inherit.
Fd open_socket(const SocketAddress& address);

struct Resolved {
    /// IPv4 first.
    std::vector<SocketAddress> addresses;
    /// Why there are none.
    std::string error;
};

/// May block.
Resolved resolve(const Address& address);

class Lookup {
public:
    /// `done` comes on a later turn of the loop, and may destroy this object.
    Lookup(Loop& loop, const Address& address, std::function<void(Resolved)> done);

private:
    struct Answer;

    std::shared_ptr<Answer> answer_;
    std::optional<FdWatch> answered_;
};

}  // namespace warren::io
