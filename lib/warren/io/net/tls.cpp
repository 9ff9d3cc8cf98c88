#include "warren/io/net/tls.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "warren/io/base/file.h"
#include "warren/io/base/openssl.h"
#include "warren/io/base/tool.h"

namespace warren::io {
namespace {

void expect_loaded(int result, std::string_view flag, const std::string& path) {
    if (result == 1) return;
    const char* reason = ERR_reason_error_string(ERR_get_error());
    ERR_clear_error();
    open_for_reading(path);
    throw Failure(ExitCode::no_input,
                  fmt::format("cannot use {} {}: {}; it must be PEM, without a passphrase", flag, path,
                              reason != nullptr ? reason : "not understood"));
}

int no_passphrase(char*, int, int, void*) {
    return -1;
}

using SharedKey = std::array<unsigned char, SHA256_DIGEST_LENGTH>;
constexpr std::string_view key_identity = "warren";

// The key lives in the context's own data, because sessions may outlive every TlsContext.
int key_slot() {
    static const int slot = SSL_CTX_get_ex_new_index(
        0, nullptr, nullptr, nullptr,
        [](void*, void* key, CRYPTO_EX_DATA*, int, long, void*) { delete static_cast<SharedKey*>(key); });
    return slot;
}

unsigned supply_key(SSL* session, const char*, unsigned char* out, unsigned room) {
    const auto& key = *static_cast<SharedKey*>(SSL_CTX_get_ex_data(SSL_get_SSL_CTX(session), key_slot()));
    if (room < key.size()) return 0;
    std::copy(key.begin(), key.end(), out);
    return std::tuple_size_v<SharedKey>;
}

unsigned offer_key(SSL* session, const char*, char* identity, unsigned identity_room, unsigned char* out,
                   unsigned room) {
    if (identity_room <= key_identity.size()) return 0;
    identity[key_identity.copy(identity, identity_room)] = 0;
    return supply_key(session, identity, out, room);
}

}  // namespace

TlsContext::TlsContext(const TlsFiles& files) : context_(SSL_CTX_new(TLS_method()), SSL_CTX_free) {
    if (!context_) throw Failure(ExitCode::system, "cannot start OpenSSL");
    SSL_CTX_set_min_proto_version(native(), TLS1_2_VERSION);
    SSL_CTX_set_default_passwd_cb(native(), no_passphrase);
    if (files.cert.empty() && !files.key.empty()) throw_usage("--key needs --cert");
    if (!files.cacert.empty()) {
        expect_loaded(SSL_CTX_load_verify_locations(native(), files.cacert.c_str(), nullptr), "--cacert",
                      files.cacert);
    }
    if (files.cert.empty()) return;
    const std::string& key = files.key.empty() ? files.cert : files.key;
    expect_loaded(SSL_CTX_use_certificate_chain_file(native(), files.cert.c_str()), "--cert", files.cert);
    expect_loaded(SSL_CTX_use_PrivateKey_file(native(), key.c_str(), SSL_FILETYPE_PEM),
                  files.key.empty() ? "a key (there is no --key) from" : "--key", key);
    expect_loaded(SSL_CTX_check_private_key(native()), "--key", key);
}

TlsContext TlsContext::client(const TlsFiles& files) {
    TlsContext context(files);
    if (files.cacert.empty()) SSL_CTX_set_default_verify_paths(context.native());
    SSL_CTX_set_verify(context.native(), SSL_VERIFY_PEER, nullptr);
    return context;
}

TlsContext TlsContext::server(const TlsFiles& files) {
    TlsContext context(files);
    // Nothing here resumes a session, and a resumed one would skip the client's certificate.
    SSL_CTX_set_session_cache_mode(context.native(), SSL_SESS_CACHE_OFF);
    SSL_CTX_set_options(context.native(), SSL_OP_NO_TICKET);
    SSL_CTX_set_num_tickets(context.native(), 0);
    if (!files.cacert.empty()) {
        SSL_CTX_set_verify(context.native(), SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
    }
    return context;
}

TlsContext TlsContext::server_with_secret(const std::string& secret) {
    TlsContext context = server({});
    auto key = std::make_unique<SharedKey>();
    SHA256(reinterpret_cast<const unsigned char*>(secret.data()), secret.size(), key->data());
    SSL_CTX_set_ex_data(context.native(), key_slot(), key.release());
    SSL_CTX_set_min_proto_version(context.native(), TLS1_3_VERSION);
    // These callbacks' keys go only with SHA-256.
    SSL_CTX_set_ciphersuites(context.native(), "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256");
    SSL_CTX_set_psk_server_callback(context.native(), supply_key);
    return context;
}

TlsContext TlsContext::client_with_secret(const std::string& secret) {
    TlsContext context = server_with_secret(secret);
    SSL_CTX_set_psk_client_callback(context.native(), offer_key);
    // No authority is trusted, so a server that shows a certificate instead of the secret is refused.
    SSL_CTX_set_verify(context.native(), SSL_VERIFY_PEER, nullptr);
    return context;
}

void Protection::check_listening_on(const Address& address) const {
    const bool has_certificates = !tls.cert.empty() && !tls.cacert.empty();
    if (address.is_loopback() || insecure || !secret_file.empty() || has_certificates) return;
    throw_usage(
        fmt::format("anyone could connect to {}; give --secret-file, or --cert, --key and --cacert, or "
                    "else --insecure",
                    address.text()));
}

std::string Protection::secret() const {
    std::string content = read_setting(secret_file);
    if (content.empty()) {
        throw BadValue(fmt::format("{} is empty; fill it with: openssl rand -hex 32", secret_file));
    }
    return content;
}

}  // namespace warren::io
