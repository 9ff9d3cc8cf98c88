// A seeded generator (SplitMix64) for simulations. Unlike the standard distributions, it gives the
// same numbers with every compiler, so a failing seed replays anywhere. Not for secrets.
#pragma once

#include <cstdint>

namespace warren::algo {

class Random {
public:
    explicit Random(std::uint64_t seed) : state_(seed) {}

    std::uint64_t next() {
        std::uint64_t mixed = state_ += 0x9e3779b97f4a7c15U;
        mixed = (mixed ^ (mixed >> 30U)) * 0xbf58476d1ce4e5b9U;
        mixed = (mixed ^ (mixed >> 27U)) * 0x94d049bb133111ebU;
        return mixed ^ (mixed >> 31U);
    }

    /// From 0 to `bound` - 1.
    std::uint64_t below(std::uint64_t bound) { return next() % bound; }
    bool one_in(std::uint64_t odds) { return below(odds) == 0; }

private:
    std::uint64_t state_;
};

}  // namespace warren::algo
