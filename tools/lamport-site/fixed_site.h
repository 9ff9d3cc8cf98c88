// --id I --sites N: Lamport's algorithm on the wire format that sites in other languages speak.
#pragma once

#include "console.h"

namespace lamport {

inline constexpr std::int64_t max_fixed_sites = 1000;

struct FixedNumbers {
    std::uint32_t id = 0;
    std::uint32_t sites = 0;
};

int serve_fixed_site(const warren::amqp::BrokerOptions& broker, FixedNumbers numbers,
                     const ConsoleOptions& options);

}  // namespace lamport
