// SHA-256 of a stream, from OpenSSL.
#pragma once

#include <openssl/evp.h>

#include <array>
#include <memory>
#include <string>

#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::io {

class Sha256 {
public:
    Sha256() { EVP_DigestInit_ex(context_.get(), EVP_sha256(), nullptr); }

    void add(std::string_view bytes) { EVP_DigestUpdate(context_.get(), bytes.data(), bytes.size()); }

    /// In hex. The next stream may follow.
    std::string finish() {
        std::array<char, 32> digest{};
        EVP_DigestFinal_ex(context_.get(), reinterpret_cast<unsigned char*>(digest.data()), nullptr);
        EVP_DigestInit_ex(context_.get(), nullptr, nullptr);
        return io::to_hex({digest.data(), digest.size()});
    }

private:
    std::unique_ptr<EVP_MD_CTX, void (*)(EVP_MD_CTX*)> context_{EVP_MD_CTX_new(), EVP_MD_CTX_free};
};

inline bool is_hash(std::string_view text) {
    return text.size() == 64 && text.find_first_not_of("0123456789abcdef") == std::string_view::npos;
}

}  // namespace warren::io
