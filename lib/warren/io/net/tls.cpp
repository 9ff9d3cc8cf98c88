#include "warren/io/net/tls.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <utility>

#include "warren/io/base/debug.h"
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

// The key lives in the context's own data, because sessions may outlive every TlsContext. Asio owns the
// slot for "app data".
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

using NativeContext = std::shared_ptr<SSL_CTX>;

NativeContext load(const TlsFiles& files) {
    NativeContext owner(SSL_CTX_new(TLS_method()), SSL_CTX_free);
    SSL_CTX* const context = owner.get();
    if (context == nullptr) throw Failure(ExitCode::system, "cannot start OpenSSL");
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_default_passwd_cb(context, no_passphrase);
    if (files.cert.empty() && !files.key.empty()) throw_usage("--key needs --cert");
    if (!files.cacert.empty())
        expect_loaded(SSL_CTX_load_verify_locations(context, files.cacert.c_str(), nullptr), "--cacert",
                      files.cacert);
    if (files.cert.empty()) return owner;
    const std::string& key = files.key.empty() ? files.cert : files.key;
    expect_loaded(SSL_CTX_use_certificate_chain_file(context, files.cert.c_str()), "--cert", files.cert);
    expect_loaded(SSL_CTX_use_PrivateKey_file(context, key.c_str(), SSL_FILETYPE_PEM),
                  files.key.empty() ? "a key (there is no --key) from" : "--key", key);
    expect_loaded(SSL_CTX_check_private_key(context), "--key", key);
    return owner;
}

NativeContext load_client(const TlsFiles& files) {
    NativeContext context = load(files);
    if (files.cacert.empty()) SSL_CTX_set_default_verify_paths(context.get());
    SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
    return context;
}

NativeContext load_server(const TlsFiles& files) {
    NativeContext context = load(files);
    // Nothing here resumes a session, and a resumed one would skip the client's certificate.
    SSL_CTX_set_session_cache_mode(context.get(), SSL_SESS_CACHE_OFF);
    SSL_CTX_set_options(context.get(), SSL_OP_NO_TICKET);
    SSL_CTX_set_num_tickets(context.get(), 0);
    if (!files.cacert.empty())
        SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
    return context;
}

/// Differs once a file is written or replaced. Empty if one is a pipe, which cannot be read again.
std::string version_of(const TlsFiles& files) {
    std::string version;
    for (const std::string* path : {&files.cacert, &files.cert, &files.key}) {
        struct stat status {};
        if (!path->empty() && stat(path->c_str(), &status) == 0 && !S_ISREG(status.st_mode)) return {};
        version += fmt::format("{} {} {}.{} ", status.st_ino, status.st_size, status.st_ctim.tv_sec,
                               status.st_ctim.tv_nsec);
    }
    return version;
}

}  // namespace

struct TlsContext::State {
    TlsFiles files;
    std::function<Native(const TlsFiles&)> make;
    std::string version = version_of(files);
    std::string refused_version;
    Native context = make(files);
};

TlsContext::TlsContext(const TlsFiles& files, std::function<Native(const TlsFiles&)> make)
    : state_(new State{files, std::move(make)}) {}

ssl_ctx_st* TlsContext::current() const {
    State& state = *state_;
    const std::string version = version_of(state.files);
    if (state.version.empty() || version.empty() || version == state.version) return state.context.get();
    try {
        state.context = state.make(state.files);
        state.version = version;
        debug("read the certificates again");
    } catch (const Failure& failure) {
        if (std::exchange(state.refused_version, version) != version)
            warn(fmt::format("{}; going on with the certificates that were read before", failure.what()));
    }
    return state.context.get();
}

TlsContext TlsContext::client(const TlsFiles& files) {
    return {files, load_client};
}

TlsContext TlsContext::server(const TlsFiles& files) {
    return {files, load_server};
}

TlsContext TlsContext::server_with_secret(const std::string& secret) {
    TlsContext context = server({});
    auto key = std::make_unique<SharedKey>();
    SHA256(reinterpret_cast<const unsigned char*>(secret.data()), secret.size(), key->data());
    SSL_CTX_set_ex_data(context.current(), key_slot(), key.release());
    SSL_CTX_set_min_proto_version(context.current(), TLS1_3_VERSION);
    // These callbacks' keys go only with SHA-256.
    SSL_CTX_set_ciphersuites(context.current(), "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256");
    SSL_CTX_set_psk_server_callback(context.current(), supply_key);
    return context;
}

TlsContext TlsContext::client_with_secret(const std::string& secret) {
    TlsContext context = server_with_secret(secret);
    SSL_CTX_set_psk_client_callback(context.current(), offer_key);
    // No authority is trusted, so a server that shows a certificate instead of the secret is refused.
    SSL_CTX_set_verify(context.current(), SSL_VERIFY_PEER, nullptr);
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
