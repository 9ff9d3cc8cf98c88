// A region's name, and the form of it that all its spellings share.
#pragma once

#include <string>
#include <string_view>

namespace warren::courier {

/// For regions, couriers, clients and the orders' exchange: each becomes part of a queue's name.
inline constexpr std::size_t max_name_bytes = 200;

struct Region {
    /// Throws BadValue.
    static Region parse(std::string_view spelling);

    [[nodiscard]] std::string stream() const { return "warren.region." + key; }
    /// Under the stream's prefix, so that it needs no further permission. No key has capital letters.
    [[nodiscard]] std::string archive() const;
    /// Each courier consumes from it; see relay.h.
    [[nodiscard]] std::string couriers_queue() const { return "warren.couriers." + key; }

    /// As it was typed, without the spaces around it.
    std::string name;
    /// Under Unicode's NFKC_Casefold.
    std::string key;
};

}  // namespace warren::courier
