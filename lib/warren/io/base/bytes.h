// Bytes that are not text: their spellings, their hash, and random ones.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace warren::io {

std::string to_base64(std::string_view bytes);
/// Takes white space, missing padding and the URL alphabet.
std::optional<std::string> from_base64(std::string_view text);
std::string to_hex(std::string_view bytes);

/// From the system's random source.
std::string random_bytes(std::size_t count);
inline std::string random_hex(std::size_t bytes) {
    return to_hex(random_bytes(bytes));
}
std::uint64_t random_number();

std::string sha256(std::string_view bytes);
/// Its first 64 bits.
std::uint64_t short_sha256(std::string_view bytes);

}  // namespace warren::io
