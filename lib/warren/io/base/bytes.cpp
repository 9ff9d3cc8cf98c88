#include "warren/io/base/bytes.h"

#include <sys/random.h>

#include <cerrno>

#include "warren/io/base/failure.h"
#include "warren/io/base/openssl.h"

namespace warren::io {
namespace {

unsigned char* unsigned_bytes(std::string& text) {
    return reinterpret_cast<unsigned char*>(text.data());
}

std::uint64_t number_in(std::string_view bytes) {
    std::uint64_t number = 0;
    for (const char byte : bytes.substr(0, sizeof number))
        number = number << 8U | static_cast<unsigned char>(byte);
    return number;
}

}  // namespace

// Not OpenSSL's, or each `lamport-site run` would load that library.
std::string to_base64(std::string_view bytes) {
    constexpr std::string_view digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    std::string text((bytes.size() + 2) / 3 * 4, '=');
    for (std::size_t in = 0, out = 0; in < bytes.size(); in += 3, out += 4) {
        const std::string_view group = bytes.substr(in, 3);
        const std::uint64_t bits = number_in(group) << 8 * (3 - group.size());
        for (std::size_t index = 0; index <= group.size(); ++index)
            text[out + index] = digits[bits >> (18 - 6 * index) & 63U];
    }
    return text;
}

std::optional<std::string> from_base64(std::string_view text) {
    std::string digits;
    digits.reserve(text.size() + 3);
    for (const char digit : text) {
        if (digit != ' ' && (digit < '\t' || digit > '\r')) {
            digits += digit == '-' ? '+' : digit == '_' ? '/' : digit;
        }
    }
    digits.erase(digits.find_last_not_of('=') + 1);
    if (digits.size() % 4 == 1 || digits.find('=') != std::string::npos) return std::nullopt;
    const std::size_t length = digits.size() * 3 / 4;
    digits.append((4 - digits.size() % 4) % 4, '=');
    std::string bytes(digits.size() / 4 * 3, '\0');
    const int decoded =
        EVP_DecodeBlock(unsigned_bytes(bytes), unsigned_bytes(digits), static_cast<int>(digits.size()));
    if (decoded != static_cast<int>(bytes.size())) return std::nullopt;
    bytes.resize(length);
    return bytes;
}

std::string to_hex(std::string_view bytes) {
    constexpr std::string_view digits = "0123456789abcdef";
    std::string text;
    for (const char byte : bytes) {
        const auto value = static_cast<unsigned char>(byte);
        text += {digits[value / 16U], digits[value % 16U]};
    }
    return text;
}

std::string random_bytes(std::size_t count) {
    std::string bytes(count, '\0');
    for (std::size_t filled = 0; filled < count;) {
        const ssize_t got = getrandom(bytes.data() + filled, count - filled, 0);
        if (got < 0 && errno != EINTR) throw_errno(ExitCode::system, "cannot read random bytes");
        if (got > 0) filled += static_cast<std::size_t>(got);
    }
    return bytes;
}

std::uint64_t random_number() {
    return number_in(random_bytes(sizeof(std::uint64_t)));
}

std::string sha256(std::string_view bytes) {
    std::string hash(SHA256_DIGEST_LENGTH, '\0');
    SHA256(reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size(), unsigned_bytes(hash));
    return hash;
}

std::uint64_t short_sha256(std::string_view bytes) {
    return number_in(sha256(bytes));
}

}  // namespace warren::io
