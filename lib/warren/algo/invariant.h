// Assertions that stay on in every build. They are for our own mistakes; input gets an error.
#pragma once

namespace warren::algo {

[[noreturn]] void invariant_failed(const char* condition, const char* file, int line);

}  // namespace warren::algo

#define WARREN_ASSERT(condition) \
    ((condition) ? void() : ::warren::algo::invariant_failed(#condition, __FILE__, __LINE__))
