#include "warren/io/net/dial.h"

#include <algorithm>
#include <cstring>
#include <list>

#include "warren/io/base/debug.h"
#include "warren/io/net/resolver.h"

namespace warren::io {
namespace {

constexpr Duration longest_head_start = std::chrono::milliseconds(300);

/// An errno, or 0.
int connect_error(int socket) {
    int error = 0;
    socklen_t size = sizeof error;
    getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &size);
    // Dialling a free local port can pick that very port as its source, and connect to itself.
    return error == 0 && address_of(socket, getsockname) == address_of(socket, getpeername) ? ECONNREFUSED
                                                                                            : error;
}

}  // namespace

struct Dial::State {
    struct Attempt {
        Address address;
        Fd socket;
        std::optional<FdWatch> writable;
        std::unique_ptr<Stream> stream;
    };
    using Iterator = std::list<Attempt>::iterator;

    [[nodiscard]] bool has_more() const { return tried < found.addresses.size(); }
    [[nodiscard]] Duration share() const { return timeout / std::ssize(found.addresses); }

    void try_next_after(Duration pause) {
        if (has_more()) next.start(pause, [this] { try_next(); });
    }

    void try_next() {
        const SocketAddress& target = found.addresses[tried++];
        const Iterator attempt = attempts.emplace(attempts.end());
        attempt->address = target.numeric();
        attempt->socket = open_socket(target);
        debug("connecting to {} at {}", host, attempt->address.text());
        if (!attempt->socket ||
            (connect(attempt->socket.get(), target.get(), target.size) < 0 && errno != EINPROGRESS))
            return drop(attempt, {NetError::Kind::network, std::strerror(errno)});
        attempt->writable.emplace(loop, attempt->socket.get(), FdWatch::Until::writable);
        attempt->writable->wait([this, attempt] { check_connected(attempt); });
        try_next_after(std::min(share(), longest_head_start));
    }

    void check_connected(Iterator attempt) {
        if (const int error = connect_error(attempt->socket.get()); error != 0)
            return drop(attempt, {NetError::Kind::network, std::strerror(error)});
        attempt->writable.reset();
        attempt->stream = std::make_unique<Stream>(loop, std::move(attempt->socket));
        if (!tls) return succeed(attempt);
        debug("waiting for TLS with {}", attempt->address.text());
        attempt->stream->secure_as_client(
            *tls, host, [this, attempt] { succeed(attempt); },
            [this, attempt](const NetError& why) { drop(attempt, why); });
    }

    void drop(Iterator attempt, const NetError& why) {
        debug("cannot connect to {}: {}", attempt->address.text(), why.message);
        // What TLS says tells more than that another address refuses.
        if (!trouble || trouble->kind == NetError::Kind::network) trouble = why;
        attempts.erase(attempt);
        if (has_more()) return try_next_after({});
        if (attempts.empty() && !has_given_stream) fail(*trouble);
    }

    void succeed(Iterator attempt) {
        debug("connected to {}; waiting for its greeting", attempt->address.text());
        std::unique_ptr<Stream> stream = std::move(attempt->stream);
        attempts.clear();
        deadline.cancel();
        has_given_stream = true;
        try_next_after(share());
        OnStream{connected}(std::move(stream));
    }

    void fail(NetError error) {
        deadline.cancel();
        next.cancel();
        lookup.reset();
        attempts.clear();
        tried = found.addresses.size();
        const NetError kept = std::move(error);
        std::exchange(failed, nullptr)(kept);
    }

    Loop& loop;
    std::string host;
    Duration timeout;
    std::optional<TlsContext> tls;
    OnStream connected;
    OnNetError failed;
    Timer deadline{loop};
    Timer next{loop};
    std::optional<Lookup> lookup;
    Resolved found;
    std::size_t tried = 0;
    std::list<Attempt> attempts;
    std::optional<NetError> trouble;
    bool has_given_stream = false;
};

Dial::Dial(Loop& loop, const Address& address, Duration timeout, std::optional<TlsContext> tls,
           OnStream connected, OnNetError failed)
    : state_(
          new State{loop, address.host, timeout, std::move(tls), std::move(connected), std::move(failed)}) {
    State* state = state_.get();
    state->deadline.start(timeout, [state] { state->fail({NetError::Kind::network, "no answer in time"}); });
    state->lookup.emplace(loop, address, [state](Resolved found) {
        state->found = std::move(found);
        if (state->has_more()) return state->try_next();
        debug("cannot look up {}: {}", state->host, state->found.error);
        state->fail({NetError::Kind::network, state->found.error});
    });
}

Dial::~Dial() = default;

bool Dial::try_another() {
    state_->has_given_stream = false;
    state_->try_next_after({});
    return state_->has_more() || !state_->attempts.empty();
}

}  // namespace warren::io
