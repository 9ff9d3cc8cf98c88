// TLS settings from OpenSSL, and the rule for what may listen beyond loopback.
#pragma once

#include <functional>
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

/// Copies share one context. A file that cannot be used at first throws Failure (no_input).
class TlsContext {
public:
    /// Verifies the server against `cacert`, or else the system's roots.
    static TlsContext client(const TlsFiles& files);
    /// With a `cacert`, a client must show a certificate from it.
    static TlsContext server(const TlsFiles& files);
    /// TLS 1.3 in which both ends prove that they know `secret`, with no certificates.
    static TlsContext client_with_secret(const std::string& secret);
    static TlsContext server_with_secret(const std::string& secret);

    /// For a new connection. Files that have changed are read again; if they cannot be used, as in the
    /// middle of a renewal, it warns and keeps what it had.
    [[nodiscard]] ssl_ctx_st* current() const;

private:
    using Native = std::shared_ptr<ssl_ctx_st>;
    struct State;

    TlsContext(const TlsFiles& files, std::function<Native(const TlsFiles&)> make);

    std::shared_ptr<State> state_;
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
