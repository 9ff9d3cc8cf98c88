// OpenSSL's functions, from a library that is loaded when the first of them is called. Loading it takes a
// seventh of a short `lamport-site run`, and most runs never use it. It stays the system's library, and so
// gets the system's updates.
//
// Include this before any other header that calls OpenSSL. A function that is missing from the list still
// works, but makes every program load the library as it starts.
#pragma once

#include <openssl/conf.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

namespace warren::io {

void* find_in_openssl(const char* name);

/// `Name` is the type of a lambda that returns the function's name.
template <typename Name, typename Function>
struct OpenSslFunction;

template <typename Name, typename Result, typename... Arguments>
struct OpenSslFunction<Name, Result(Arguments...)> {
    static Result call(Arguments... arguments) {
        static const auto function = reinterpret_cast<Result (*)(Arguments...)>(find_in_openssl(Name()()));
        return function(arguments...);
    }
};

inline void skip_openssl_cleanup(int /*all*/) {}

}  // namespace warren::io

#define WARREN_OPENSSL(name) warren::io::OpenSslFunction<decltype([] { return #name; }), decltype(name)>::call

// NOLINTBEGIN(readability-identifier-naming): they stand in for OpenSSL's names.
// Asio calls it at every exit, where OpenSSL cleans up by itself.
#define CONF_modules_unload warren::io::skip_openssl_cleanup
#define BIO_ctrl WARREN_OPENSSL(BIO_ctrl)
#define BIO_ctrl_pending WARREN_OPENSSL(BIO_ctrl_pending)
#define BIO_free WARREN_OPENSSL(BIO_free)
#define BIO_new_bio_pair WARREN_OPENSSL(BIO_new_bio_pair)
#define BIO_read WARREN_OPENSSL(BIO_read)
#define BIO_write WARREN_OPENSSL(BIO_write)
#define CRYPTO_get_ex_new_index WARREN_OPENSSL(CRYPTO_get_ex_new_index)
#define ERR_clear_error WARREN_OPENSSL(ERR_clear_error)
#define ERR_get_error WARREN_OPENSSL(ERR_get_error)
#define ERR_lib_error_string WARREN_OPENSSL(ERR_lib_error_string)
#define ERR_reason_error_string WARREN_OPENSSL(ERR_reason_error_string)
#define EVP_DecodeBlock WARREN_OPENSSL(EVP_DecodeBlock)
#define SHA256 WARREN_OPENSSL(SHA256)
#define SSL_CTX_check_private_key WARREN_OPENSSL(SSL_CTX_check_private_key)
#define SSL_CTX_ctrl WARREN_OPENSSL(SSL_CTX_ctrl)
#define SSL_CTX_free WARREN_OPENSSL(SSL_CTX_free)
#define SSL_CTX_get_default_passwd_cb_userdata WARREN_OPENSSL(SSL_CTX_get_default_passwd_cb_userdata)
#define SSL_CTX_get_ex_data WARREN_OPENSSL(SSL_CTX_get_ex_data)
#define SSL_CTX_load_verify_locations WARREN_OPENSSL(SSL_CTX_load_verify_locations)
#define SSL_CTX_new WARREN_OPENSSL(SSL_CTX_new)
#define SSL_CTX_set_ciphersuites WARREN_OPENSSL(SSL_CTX_set_ciphersuites)
#define SSL_CTX_set_default_passwd_cb WARREN_OPENSSL(SSL_CTX_set_default_passwd_cb)
#define SSL_CTX_set_default_passwd_cb_userdata WARREN_OPENSSL(SSL_CTX_set_default_passwd_cb_userdata)
#define SSL_CTX_set_default_verify_paths WARREN_OPENSSL(SSL_CTX_set_default_verify_paths)
#define SSL_CTX_set_ex_data WARREN_OPENSSL(SSL_CTX_set_ex_data)
#define SSL_CTX_set_num_tickets WARREN_OPENSSL(SSL_CTX_set_num_tickets)
#define SSL_CTX_set_options WARREN_OPENSSL(SSL_CTX_set_options)
#define SSL_CTX_set_psk_client_callback WARREN_OPENSSL(SSL_CTX_set_psk_client_callback)
#define SSL_CTX_set_psk_server_callback WARREN_OPENSSL(SSL_CTX_set_psk_server_callback)
#define SSL_CTX_set_verify WARREN_OPENSSL(SSL_CTX_set_verify)
#define SSL_CTX_up_ref WARREN_OPENSSL(SSL_CTX_up_ref)
#define SSL_CTX_use_PrivateKey_file WARREN_OPENSSL(SSL_CTX_use_PrivateKey_file)
#define SSL_CTX_use_certificate_chain_file WARREN_OPENSSL(SSL_CTX_use_certificate_chain_file)
#define SSL_accept WARREN_OPENSSL(SSL_accept)
#define SSL_connect WARREN_OPENSSL(SSL_connect)
#define SSL_ctrl WARREN_OPENSSL(SSL_ctrl)
#define SSL_free WARREN_OPENSSL(SSL_free)
#define SSL_get0_param WARREN_OPENSSL(SSL_get0_param)
#define SSL_get_SSL_CTX WARREN_OPENSSL(SSL_get_SSL_CTX)
#define SSL_get_error WARREN_OPENSSL(SSL_get_error)
#define SSL_get_ex_data WARREN_OPENSSL(SSL_get_ex_data)
#define SSL_get_shutdown WARREN_OPENSSL(SSL_get_shutdown)
#define SSL_get_verify_result WARREN_OPENSSL(SSL_get_verify_result)
#define SSL_new WARREN_OPENSSL(SSL_new)
#define SSL_read WARREN_OPENSSL(SSL_read)
#define SSL_set1_host WARREN_OPENSSL(SSL_set1_host)
#define SSL_set_bio WARREN_OPENSSL(SSL_set_bio)
#define SSL_set_ex_data WARREN_OPENSSL(SSL_set_ex_data)
#define SSL_set_hostflags WARREN_OPENSSL(SSL_set_hostflags)
#define SSL_write WARREN_OPENSSL(SSL_write)
#define TLS_method WARREN_OPENSSL(TLS_method)
#define X509_VERIFY_PARAM_set1_ip_asc WARREN_OPENSSL(X509_VERIFY_PARAM_set1_ip_asc)
#define X509_verify_cert_error_string WARREN_OPENSSL(X509_verify_cert_error_string)
// NOLINTEND(readability-identifier-naming)
