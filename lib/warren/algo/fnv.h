// The 64-bit FNV-1a hash. Its values are stored and sent, so it must never change.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <string_view>

namespace warren::algo {

/// Goes on from the `hash` of what came before.
constexpr std::uint64_t fnv1a_after(std::uint64_t hash, std::string_view bytes) {
    constexpr std::uint64_t prime = 0x100000001b3;
    for (const char byte : bytes) hash = (hash ^ static_cast<unsigned char>(byte)) * prime;
    return hash;
}

/// With a NUL between the parts.
constexpr std::uint64_t fnv1a(std::initializer_list<std::string_view> parts) {
    std::uint64_t hash = 0xcbf29ce484222325;
    for (const std::string_view& part : parts) {
        if (&part != parts.begin()) hash = fnv1a_after(hash, {"\0", 1});
        hash = fnv1a_after(hash, part);
    }
    return hash;
}

static_assert(fnv1a({"foobar"}) == 0x85944171f73967e8);
static_assert(fnv1a({"a", "b"}) == fnv1a({std::string_view("a\0b", 3)}));

}  // namespace warren::algo
