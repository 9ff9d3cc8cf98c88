// TLS settings from OpenSSL, and the rule for what may listen beyond loopback.
#pragma once

#include <memory>
#include <string>

#include "warren/io/net/address.h"

struct ssl_ctx_st;

namespace warren::io {

struct TlsFiles {
    std::string cacert;
    std::string cert;
    std::string key;
};

/// Copies share one context. A file that cannot be used throws Failure (no_input).
class TlsContext {
public:
    /// Verifies the server against `cacert`, or else the system's roots.
    static TlsContext client(const TlsFiles& files);
    /// With a `cacert`, a client must show a certificate from it.
    static TlsContext server(const TlsFiles& files);
    /// TLS 1.3 in which both ends prove that they know `secret`, with no certificates.
    static TlsContext client_with_secret(const std::string& secret);
    static TlsContext server_with_secret(const std::string& secret);

    /// For further settings. Asio owns the "app data" slot of contexts and sessions.
    [[nodiscard]] ssl_ctx_st* native() const { return context_.get(); }

private:
    explicit TlsContext(const TlsFiles& files);

    std::shared_ptr<ssl_ctx_st> context_;
};

/// How a listening socket, and those who dial it, are protected.
struct Protection {
    /// Throws Failure (usage) if `address` is beyond loopback and nothing here allows that.
    void check_listening_on(const Address& address) const;
    /// The content of `secret_file`, whatever editor saved it. Refuses an empty one.
    [[nodiscard]] std::string secret() const;

    std::string secret_file;
    TlsFiles tls;
    bool insecure = false;
};

}  // namespace warren::io
