#include "warren/io/net/stream.h"

#include <fmt/core.h>
#include <netinet/tcp.h>

#include <asio/generic/stream_protocol.hpp>
#include <asio/io_context.hpp>
#include <asio/write.hpp>
#include <utility>

#include "warren/io/base/debug.h"
#include "warren/io/base/openssl.h"
#include "warren/io/base/tool.h"
#include "warren/io/net/resolver.h"
// After openssl.h, which redirects their calls.
#include <asio/ssl/context.hpp>
#include <asio/ssl/error.hpp>
#include <asio/ssl/stream.hpp>

namespace warren::io {
namespace {

using Socket = asio::basic_stream_socket<asio::generic::stream_protocol, asio::io_context::executor_type>;
using SecureSocket = asio::ssl::stream<Socket&>;

// An idle connection keeps little memory: its buffers grow only while it is busy.
constexpr std::size_t smallest_read = 512;
constexpr std::size_t largest_read = 65536;
constexpr std::size_t kept_write_buffer = 2048;
constexpr Duration pause_after_failed_accept = std::chrono::milliseconds(100);

NetError describe(const std::error_code& error, SSL* session) {
    if (error == asio::error::eof || error == asio::ssl::error::stream_truncated) {
        return {NetError::Kind::closed, "closed by the other side"};
    }
    if (session != nullptr && error.category() == asio::error::get_ssl_category()) {
        if (const long verdict = SSL_get_verify_result(session); verdict != X509_V_OK) {
            return {NetError::Kind::untrusted, fmt::format("its certificate is not trusted: {}",
                                                           X509_verify_cert_error_string(verdict))};
        }
        return {NetError::Kind::tls, "TLS failed: " + error.message()};
    }
    return {NetError::Kind::network, error.message()};
}

void enable(int socket, int level, int option) {
    const int on = 1;
    setsockopt(socket, level, option, &on, sizeof on);
}

Fd listen_on(const Address& address) {
    const std::string what = "cannot listen on " + address.text();
    const Resolved found = resolve(address);
    if (found.addresses.empty()) throw Failure(ExitCode::unreachable, what + ": " + found.error);
    const SocketAddress& first = found.addresses.front();
    Fd socket = open_socket(first);
    enable(socket.get(), SOL_SOCKET, SO_REUSEADDR);
    if (!socket || bind(socket.get(), first.get(), first.size) < 0 || listen(socket.get(), SOMAXCONN) < 0) {
        throw_errno(ExitCode::unreachable, what);
    }
    debug("listening on {}", address_of(socket.get(), getsockname).text());
    return socket;
}

}  // namespace

struct Stream::State : std::enable_shared_from_this<State> {
    State(Loop& loop, Fd connected)
        : socket(loop.context(), asio::generic::stream_protocol(AF_UNSPEC, 0), connected.release()) {
        enable(socket.native_handle(), IPPROTO_TCP, TCP_NODELAY);
        socket.non_blocking(true);
    }

    void handshake(SecureSocket::handshake_type role, Callback done, OnNetError failed) {
        secure->async_handshake(role, [self = shared_from_this(), done = std::move(done),
                                       failed = std::move(failed)](const std::error_code& error) {
            if (!self->socket.is_open()) return;
            if (error) return failed(describe(error, self->secure->native_handle()));
            done();
        });
    }

    SSL* make_secure(const TlsContext& context) {
        SSL_CTX* const current = context.current();
        SSL_CTX_up_ref(current);
        asio::ssl::context borrowed(current);
        secure = std::make_unique<SecureSocket>(socket, borrowed);
        return secure->native_handle();
    }

    void read() {
        if (reading || paused || reported_closed || !socket.is_open()) return;
        reading = true;
        auto done = [self = shared_from_this()](const std::error_code& error, std::size_t count) {
            self->finish_read(error, count);
        };
        if (secure) return secure->async_read_some(asio::buffer(incoming), std::move(done));
        socket.async_read_some(asio::buffer(incoming), std::move(done));
    }

    void finish_read(const std::error_code& error, std::size_t count) {
        if (paused) {
            held_read = {error, count};
            return;
        }
        if (error) return report(error);
        try {
            if (const auto current = handlers) current->on_data({incoming.data(), count});
        } catch (...) {
            // Whoever catches it may run the loop again, to leave in order.
            reading = false;
            read();
            throw;
        }
        if (count == incoming.size() && count < largest_read) {
            incoming = std::vector<char>(std::min(count * 8, largest_read));
        } else if (count < incoming.size() / 64 && incoming.size() > smallest_read) {
            incoming = std::vector<char>(std::max(incoming.size() / 8, smallest_read));
        }
        reading = false;
        read();
    }

    void flush() {
        if (queued.empty() || !in_flight.empty() || !socket.is_open()) return;
        in_flight.swap(queued);
        auto done = [self = shared_from_this()](const std::error_code& error, std::size_t) {
            self->finish_write(error);
        };
        if (secure) return asio::async_write(*secure, asio::buffer(in_flight), std::move(done));
        asio::async_write(socket, asio::buffer(in_flight), whole_buffer, std::move(done));
    }

    static std::size_t whole_buffer(const std::error_code& error, std::size_t) {
        return error ? 0 : SIZE_MAX;
    }

    void finish_write(const std::error_code& error) {
        in_flight.clear();
        if (error) {
            queued.clear();
            // A pending read will find out too, but only after what the peer said last.
            if (!reading || paused) report(error);
            return;
        }
        if (!queued.empty()) return flush();
        for (std::string* buffer : {&in_flight, &queued}) {
            if (buffer->capacity() > kept_write_buffer) buffer->shrink_to_fit();
        }
        if (const auto current = handlers; current && current->on_drained) current->on_drained();
    }

    void report(const std::error_code& error) {
        const auto current = handlers;
        if (!current || std::exchange(reported_closed, true)) return;
        current->on_closed(describe(error, secure ? secure->native_handle() : nullptr));
    }

    Socket socket;
    std::unique_ptr<SecureSocket> secure;
    /// Shared, so that a handler outlives its own replacement.
    std::shared_ptr<Handlers> handlers;
    std::vector<char> incoming = std::vector<char>(smallest_read);
    /// A read that ended while reading was paused.
    std::optional<std::pair<std::error_code, std::size_t>> held_read;
    std::string queued;
    std::string in_flight;
    bool reading = false;
    bool paused = false;
    bool flush_posted = false;
    bool reported_closed = false;
};

Stream::Stream(Loop& loop, Fd socket) : state_(std::make_shared<State>(loop, std::move(socket))) {}

Stream::~Stream() {
    state_->handlers.reset();
    std::error_code ignored;
    state_->socket.close(ignored);
}

void Stream::secure_as_client(const TlsContext& context, const std::string& host, Callback done,
                              OnNetError failed) {
    SSL* session = state_->make_secure(context);
    if (!host.empty() && X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session), host.c_str()) != 1) {
        SSL_set_hostflags(session, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
        // A final dot only tells the resolver that the name is whole. No certificate has one.
        const std::string name =
            host.substr(0, host.size() - (host.size() > 1 && host.ends_with('.') ? 1 : 0));
        SSL_set1_host(session, name.c_str());
        SSL_set_tlsext_host_name(session, name.c_str());
    }
    state_->handshake(SecureSocket::client, std::move(done), std::move(failed));
}

void Stream::secure_as_server(const TlsContext& context, Callback done, OnNetError failed) {
    state_->make_secure(context);
    state_->handshake(SecureSocket::server, std::move(done), std::move(failed));
}

void Stream::start(Handlers handlers) {
    state_->handlers = std::make_shared<Handlers>(std::move(handlers));
    state_->read();
}

void Stream::pause_reading() {
    state_->paused = true;
}

void Stream::resume_reading() {
    state_->paused = false;
    if (const auto held = std::exchange(state_->held_read, std::nullopt)) {
        asio::post(state_->socket.get_executor(),
                   [state = state_, held] { state->finish_read(held->first, held->second); });
    } else if (state_->handlers) {
        state_->read();
    }
}

void Stream::write(std::string_view bytes) {
    state_->queued += bytes;
    if (!state_->in_flight.empty() || std::exchange(state_->flush_posted, true)) return;
    asio::post(state_->socket.get_executor(), [state = state_] {
        state->flush_posted = false;
        state->flush();
    });
}

void Stream::reserve(std::size_t bytes) {
    if (bytes > largest_read) state_->queued.reserve(state_->queued.size() + bytes);
}

void Stream::flush() {
    state_->flush();
}

std::size_t Stream::backlog() const {
    return state_->queued.size() + state_->in_flight.size();
}

Address Stream::peer() const {
    return address_of(descriptor(), getpeername);
}

int Stream::descriptor() const {
    return state_->socket.native_handle();
}

ssl_st* Stream::tls() const {
    return state_->secure ? state_->secure->native_handle() : nullptr;
}

struct Listener::State {
    void wait() {
        readable.wait([this] {
            Fd connection(accept4(socket.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
            // Out of descriptors or memory: the connection stays queued, and must not make us spin.
            if (!connection && errno != EAGAIN && errno != ECONNABORTED) {
                if (!std::exchange(has_warned, true))
                    warn(fmt::format("cannot accept connections: {}; they wait", std::strerror(errno)));
                return pause.start(pause_after_failed_accept, [this] { wait(); });
            }
            wait();
            if (connection && is_debugging())
                debug("accepted a connection from {}", address_of(connection.get(), getpeername).text());
            if (connection) accepted(std::make_unique<Stream>(loop, std::move(connection)));
        });
    }

    Loop& loop;
    Fd socket;
    OnStream accepted;
    FdWatch readable{loop, socket.get(), FdWatch::Until::readable};
    Timer pause{loop};
    bool has_warned = false;
};

Listener::Listener(Loop& loop, const Address& address, OnStream accepted)
    : Listener(loop, listen_on(address), std::move(accepted)) {}

Listener::Listener(Loop& loop, Fd socket, OnStream accepted)
    : state_(new State{loop, std::move(socket), std::move(accepted)}) {
    state_->wait();
}

Listener::~Listener() = default;

Address Listener::address() const {
    return address_of(state_->socket.get(), getsockname);
}

}  // namespace warren::io
