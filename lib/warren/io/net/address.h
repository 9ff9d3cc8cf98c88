// A TCP address as people write it.
#pragma once

#include <compare>
#include <cstdint>
#include <string>
#include <string_view>

namespace warren::io {

struct Address {
    /// HOST:PORT, [::1]:PORT, or PORT for loopback. Throws BadValue.
    static Address parse(std::string_view text);

    [[nodiscard]] std::string text() const;
    [[nodiscard]] bool is_loopback() const;
    auto operator<=>(const Address&) const = default;

    std::string host;
    std::uint16_t port = 0;
};

}  // namespace warren::io
