#include "warren/io/net/address.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"

namespace warren::io {

Address Address::parse(std::string_view text) {
    const std::string_view whole = trim(text);
    const auto colon = whole.rfind(':');
    std::string_view host = colon == std::string_view::npos ? "127.0.0.1" : whole.substr(0, colon);
    const bool bracketed = host.starts_with('[') && host.ends_with(']');
    if (bracketed) host = host.substr(1, host.size() - 2);
    const std::string_view port = whole.substr(colon + 1);
    if (host.empty() || host.find_first_of(bracketed ? " /[]" : " /[]:") != std::string_view::npos ||
        port.empty() || port.find_first_not_of("0123456789") != std::string_view::npos) {
        throw BadValue(fmt::format("{} is not an address; write HOST:PORT, [::1]:PORT or PORT", quote(text)));
    }
    return {std::string(host), static_cast<std::uint16_t>(parse_integer(port, 0, 65535))};
}

std::string Address::text() const {
    return host.find(':') != std::string::npos ? fmt::format("[{}]:{}", host, port)
                                               : fmt::format("{}:{}", host, port);
}

bool Address::is_loopback() const {
    in_addr v4{};
    in6_addr v6{};
    if (inet_pton(AF_INET, host.c_str(), &v4) == 1) return ntohl(v4.s_addr) >> 24U == IN_LOOPBACKNET;
    if (inet_pton(AF_INET6, host.c_str(), &v6) == 1) return IN6_IS_ADDR_LOOPBACK(&v6);
    return ascii_lower(host) == "localhost";
}

}  // namespace warren::io
