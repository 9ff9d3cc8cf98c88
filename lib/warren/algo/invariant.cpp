#include "warren/algo/invariant.h"

#include <cstdio>
#include <cstdlib>

namespace warren::algo {

void invariant_failed(const char* condition, const char* file, int line) {
    std::fprintf(stderr, "warren: internal error at %s:%d: %s does not hold\n", file, line, condition);
    std::abort();
}

}  // namespace warren::algo
