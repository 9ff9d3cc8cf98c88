// A set of strings that keeps only a 96-bit hash of each, so that a million ids take 24 MiB however
// long they are. Two of a billion strings collide with odds below 1 in 10^10.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <vector>

namespace warren::submit {

class Fingerprints {
public:
    /// Returns whether it is new.
    bool insert(std::string_view text);
    [[nodiscard]] bool contains(std::string_view text) const;

private:
    /// All zeros is an empty place.
    using Print = std::array<std::uint32_t, 3>;

    static Print print_of(std::string_view text);
    [[nodiscard]] std::size_t place_of(const Print& print) const;

    std::vector<Print> table_ = std::vector<Print>(64);
    std::size_t count_ = 0;
};

}  // namespace warren::submit
