#include "warren/rpc/rpc.h"

#include <fmt/core.h>
#include <grpc/support/log.h>
#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/resource_quota.h>
#include <grpcpp/server_builder.h>
#include <grpcpp/server_context.h>
#include <openssl/crypto.h>

#include "warren/io/base/bytes.h"
#include "warren/io/base/debug.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/text.h"
#include "warren/io/net/resolver.h"

namespace warren::rpc {
namespace {

namespace tls = grpc::experimental;

constexpr const char* authorization_key = "authorization";
constexpr unsigned reread_seconds = 1;
constexpr int keepalive_ms = 5000;
// Left to itself, gRPC widens the window until a stream that is read slowly holds tens of MiB.
constexpr int stream_window_bytes = 4 << 20;
constexpr int handshake_ms = 10000;
constexpr int first_redial_ms = 100;
constexpr int longest_redial_ms = 2000;
constexpr int each_address_ms = 2000;
constexpr std::chrono::milliseconds redial_wait{100};

/// gRPC writes to standard error what it also returns as a status.
void silence_grpc() {
    if (io::environment("GRPC_VERBOSITY").empty()) gpr_set_log_function([](gpr_log_func_args*) {});
}

/// A digest, since the same secret may be a key elsewhere, and metadata must be ASCII.
std::string authorization_for(const io::Protection& protection) {
    if (protection.secret_file.empty()) return {};
    return "Bearer " + io::to_hex(io::sha256("warren-rpc-1:" + protection.secret()));
}

/// It reads the files again and again, so new connections get a renewed certificate.
std::shared_ptr<tls::CertificateProviderInterface> watch(const io::TlsFiles& files) {
    return std::make_shared<tls::FileWatcherCertificateProvider>(files.key.empty() ? files.cert : files.key,
                                                                 files.cert, files.cacert, reread_seconds);
}

bool names_certificates(const io::TlsFiles& files) {
    return !files.cert.empty() || !files.cacert.empty();
}

std::shared_ptr<grpc::ServerCredentials> server_credentials(const io::TlsFiles& files) {
    if (!names_certificates(files)) return grpc::InsecureServerCredentials();
    if (files.cert.empty()) throw io::Failure(io::ExitCode::usage, "a server needs --cert beside --cacert");
    // OpenSSL says what is wrong with a file; gRPC would only fail to bind.
    io::TlsContext::server(files);
    tls::TlsServerCredentialsOptions options(watch(files));
    options.watch_identity_key_cert_pairs();
    if (!files.cacert.empty()) {
        options.watch_root_certs();
        options.set_cert_request_type(GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY);
    }
    return tls::TlsServerCredentials(options);
}

std::shared_ptr<grpc::ChannelCredentials> client_credentials(const io::TlsFiles& files) {
    if (!names_certificates(files)) return grpc::InsecureChannelCredentials();
    io::TlsContext::client(files);
    tls::TlsChannelCredentialsOptions options;
    options.set_certificate_provider(watch(files));
    options.set_certificate_verifier(std::make_shared<tls::HostNameCertificateVerifier>());
    if (!files.cert.empty()) options.watch_identity_key_cert_pairs();
    if (!files.cacert.empty()) options.watch_root_certs();
    return tls::TlsCredentials(options);
}

}  // namespace

Authenticator::Authenticator(const io::Protection& protection)
    : authorization_(authorization_for(protection)) {}

grpc::Status Authenticator::admit(const grpc::ServerContextBase& context) const {
    if (authorization_.empty()) return grpc::Status::OK;
    const auto& metadata = context.client_metadata();
    const auto shown = metadata.find(authorization_key);
    if (shown != metadata.end() && shown->second.size() == authorization_.size() &&
        CRYPTO_memcmp(shown->second.data(), authorization_.data(), authorization_.size()) == 0) {
        return grpc::Status::OK;
    }
    return {grpc::StatusCode::UNAUTHENTICATED,
            "the secret is missing or wrong; give the server's --secret-file"};
}

Server::Server(const io::Address& address, const io::Protection& protection, grpc::Service& service)
    : address_(address) {
    protection.check_listening_on(address);
    silence_grpc();
    grpc::ServerBuilder builder;
    // By default two servers could bind one port, and would each get some of its callers.
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS, handshake_ms);
    builder.AddChannelArgument(GRPC_ARG_MAX_CONCURRENT_STREAMS, max_server_threads);
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, keepalive_ms);
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, keepalive_ms);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, stream_window_bytes);
    builder.SetMaxReceiveMessageSize(max_message_bytes);
    builder.SetResourceQuota(grpc::ResourceQuota().SetMaxThreads(max_server_threads));
    int port = 0;
    builder.AddListeningPort(address.text(), server_credentials(protection.tls), &port);
    builder.RegisterService(&service);
    server_ = builder.BuildAndStart();
    if (!server_ || port == 0) {
        throw io::Failure(io::ExitCode::unreachable,
                          fmt::format("cannot listen on {}: it is in use, or not an address of this machine; "
                                      "port 0 picks a free one",
                                      address.text()));
    }
    address_.port = static_cast<std::uint16_t>(port);
    io::debug("listening on {}", address_.text());
}

Server::~Server() {
    server_->Shutdown(std::chrono::system_clock::now() + std::chrono::seconds(1));
}

Client::Client(const io::Address& address, const io::Protection& protection)
    : address_(address), authorization_(authorization_for(protection)) {
    silence_grpc();
    grpc::ChannelArguments arguments;
    // A proxy that the environment names for the web must not see these calls.
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, keepalive_ms);
    arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, keepalive_ms);
    arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
    arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, first_redial_ms);
    arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, longest_redial_ms);
    // In spite of its name, this is how long an address may take to answer: by default 20 s.
    if (io::resolve(address).addresses.size() > 1)
        arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, each_address_ms);
    arguments.SetInt(GRPC_ARG_HTTP2_BDP_PROBE, 0);
    arguments.SetInt(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, stream_window_bytes);
    arguments.SetMaxReceiveMessageSize(max_message_bytes);
    channel_ =
        grpc::CreateCustomChannel("dns:///" + address.text(), client_credentials(protection.tls), arguments);
}

std::unique_ptr<grpc::ClientContext> Client::context(std::optional<io::Duration> timeout) const {
    // gRPC dials only while some thread waits on it, and a call on a failed channel does not wait.
    if (channel_->GetState(/*try_to_connect=*/false) == GRPC_CHANNEL_TRANSIENT_FAILURE) {
        channel_->WaitForConnected(std::chrono::system_clock::now() + redial_wait);
    }
    io::debug("calling {}, and waiting for its answer", address_.text());
    auto context = std::make_unique<grpc::ClientContext>();
    if (!authorization_.empty()) context->AddMetadata(authorization_key, authorization_);
    if (timeout) context->set_deadline(std::chrono::system_clock::now() + *timeout);
    return context;
}

io::Failure Client::failure(std::string_view what, const grpc::Status& status) const {
    const bool unreachable = status.error_code() == grpc::StatusCode::UNAVAILABLE;
    return {exit_code(status),
            fmt::format("{} at {}: {}{}", what, address_.text(), status.error_message(),
                        unreachable ? "; check that the server runs, and that both ends agree on TLS" : "")};
}

io::ExitCode exit_code(const grpc::Status& status) {
    switch (status.error_code()) {
    case grpc::StatusCode::OK:
        return io::ExitCode::ok;
    case grpc::StatusCode::INVALID_ARGUMENT:
    case grpc::StatusCode::OUT_OF_RANGE:
    case grpc::StatusCode::DATA_LOSS:
        return io::ExitCode::bad_input;
    case grpc::StatusCode::UNAVAILABLE:
    case grpc::StatusCode::UNIMPLEMENTED:
        return io::ExitCode::unreachable;
    case grpc::StatusCode::CANCELLED:
    case grpc::StatusCode::DEADLINE_EXCEEDED:
    case grpc::StatusCode::RESOURCE_EXHAUSTED:
    case grpc::StatusCode::ABORTED:
        return io::ExitCode::try_again;
    case grpc::StatusCode::UNAUTHENTICATED:
    case grpc::StatusCode::PERMISSION_DENIED:
        return io::ExitCode::refused;
    default:
        return io::ExitCode::said_no;
    }
}

}  // namespace warren::rpc
