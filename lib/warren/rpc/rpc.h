// gRPC under the listening rules of warren(7). Certificates encrypt a connection; a secret only
// admits a caller, which sends "authorization: Bearer " and the hex SHA-256 of "warren-rpc-1:SECRET".
// gRPC starts threads, so make io::Signals and io::Guard before anything here.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "warren/io/base/clock.h"
#include "warren/io/base/failure.h"
#include "warren/io/net/address.h"
#include "warren/io/net/tls.h"

namespace grpc {
class Channel;
class ClientContext;
class Server;
class ServerContextBase;
class Service;
class Status;
}  // namespace grpc

namespace warren::rpc {

inline constexpr int max_message_bytes = 4 << 20;
/// Each call of a synchronous service holds a thread; calls beyond these are refused.
inline constexpr int max_server_threads = 64;

/// The check of the secret. Every method of a service starts with `admit`.
class Authenticator {
public:
    explicit Authenticator(const io::Protection& protection);

    /// OK, or UNAUTHENTICATED. Any thread may call it.
    [[nodiscard]] grpc::Status admit(const grpc::ServerContextBase& context) const;

private:
    std::string authorization_;
};

class Server {
public:
    /// Serves on threads of its own. Throws Failure: usage for an unprotected address beyond
    /// loopback, no_input for a bad certificate, unreachable if it cannot bind.
    Server(const io::Address& address, const io::Protection& protection, grpc::Service& service);
    /// Cancels the calls that have not ended within a second, and waits for their methods to return.
    ~Server();

    /// With the port that was really bound.
    [[nodiscard]] const io::Address& address() const { return address_; }

private:
    io::Address address_;
    std::unique_ptr<grpc::Server> server_;
};

/// Dials on the first call, with TLS if `protection` names a certificate file. Thread-safe.
class Client {
public:
    Client(const io::Address& address, const io::Protection& protection);

    [[nodiscard]] const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }
    /// A context for one call, with the secret. Without a time-out, keep-alives notice a silent peer.
    /// While the server is down, this waits a tenth of a second for it.
    [[nodiscard]] std::unique_ptr<grpc::ClientContext> context(std::optional<io::Duration> timeout) const;
    /// Reads "`what` at ADDRESS: why", with the exit status for `status`.
    [[nodiscard]] io::Failure failure(std::string_view what, const grpc::Status& status) const;

private:
    io::Address address_;
    std::string authorization_;
    std::shared_ptr<grpc::Channel> channel_;
};

io::ExitCode exit_code(const grpc::Status& status);

}  // namespace warren::rpc
