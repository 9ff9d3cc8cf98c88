// Connections on the loop: TCP or a local socket, with TLS on request.
// Destroying an object cancels its callbacks, and may be done from inside one of them.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "warren/io/base/file.h"
#include "warren/io/loop/loop.h"
#include "warren/io/net/address.h"
#include "warren/io/net/tls.h"

struct ssl_st;

namespace warren::io {

struct NetError {
    enum class Kind {
        closed,     ///< by the peer, in order
        network,    ///< refused, reset, timed out, no such host
        untrusted,  ///< we refused the peer's certificate
        tls,        ///< any other failure of TLS, such as the peer refusing us
    };
    Kind kind;
    std::string message;
};
using OnNetError = std::function<void(const NetError&)>;

class Stream {
public:
    struct Handlers {
        std::function<void(std::string_view)> on_data;
        /// At most once. After Kind::closed, writing may still work: the peer may only have shut its side.
        OnNetError on_closed;
        /// Optional: the backlog has reached zero.
        Callback on_drained;
    };

    /// Takes a connected socket of any family.
    Stream(Loop& loop, Fd socket);
    Stream(const Stream&) = delete;
    /// Closes at once; the backlog is dropped.
    ~Stream();

    /// Before `start`. The caller sets the deadline. An empty `host` skips the check of the name.
    void secure_as_client(const TlsContext& context, const std::string& host, Callback done,
                          OnNetError failed);
    void secure_as_server(const TlsContext& context, Callback done, OnNetError failed);

    /// Begins to read. A later call hands the stream to other handlers.
    void start(Handlers handlers);
    void pause_reading();
    void resume_reading();

    /// Queues bytes; those of one turn of the loop leave together. The caller bounds `backlog`.
    void write(std::string_view bytes);
    /// Before that much is written in small parts, so that it is not copied again as the queue grows.
    void reserve(std::size_t bytes);
    /// Hands the queue to the system now, rather than at the end of the turn.
    void flush();
    [[nodiscard]] std::size_t backlog() const;

    /// Empty for a local socket, and once the peer is gone.
    [[nodiscard]] Address peer() const;
    [[nodiscard]] int descriptor() const;
    /// Null without TLS.
    [[nodiscard]] ssl_st* tls() const;

private:
    struct State;
    std::shared_ptr<State> state_;
};
using OnStream = std::function<void(std::unique_ptr<Stream>)>;

class Listener {
public:
    /// Throws Failure (unreachable) if it cannot bind.
    Listener(Loop& loop, const Address& address, OnStream accepted);
    /// Takes a listening socket of any family.
    Listener(Loop& loop, Fd socket, OnStream accepted);
    Listener(const Listener&) = delete;
    ~Listener();

    /// With the port that was really bound.
    [[nodiscard]] Address address() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace warren::io
