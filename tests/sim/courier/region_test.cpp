#include <gtest/gtest.h>

#include <cstdlib>

#include "world.h"

namespace warren::algo::region {
namespace {

std::uint64_t seed_count() {
    const char* given = std::getenv("WARREN_SEEDS");
    return given ? std::stoull(given) : 40;
}

std::string first_violation(Bug bug) {
    for (std::uint64_t seed = 1; seed <= 40; ++seed) {
        try {
            simulate({.seed = seed, .couriers = 2, .bug = bug});
        } catch (const Violation& violation) {
            return violation.what();
        }
    }
    return "none";
}

TEST(Region, EveryOrderIsDeliveredOnceUnderCrashesFreezesAndRetention) {
    Tally total;
    for (std::uint64_t seed = 1; seed <= seed_count(); ++seed) {
        Tally tally;
        ASSERT_NO_THROW(tally = simulate({.seed = seed, .couriers = 1 + static_cast<int>(seed % 6)}))
            << "seed " << seed;
        total.revocations += tally.revocations;
        total.restores += tally.restores;
        total.dropped += tally.dropped;
    }
    EXPECT_GT(total.revocations, 0);
    EXPECT_GT(total.restores, 0);
    EXPECT_GT(total.dropped, 0U);
}

TEST(Region, FiftyFreeCouriersShareEvenlyAndAnOrderCostsTwoClaims) {
    const Tally tally = simulate({.couriers = 50, .orders = 50, .faults = false, .trickle = true});
    ASSERT_EQ(tally.deliveries.size(), 50U);
    for (const auto& [courier, count] : tally.deliveries) EXPECT_EQ(count, 1) << courier;
    // One takes the order, and one rides with its completion to join the line again.
    EXPECT_LE(tally.claims, 50 + 2 * 50);
}

TEST(Region, ChecksCatchAReaderThatSkipsAClaim) {
    EXPECT_NE(first_violation(Bug::reader_skips_a_claim), "none");
}

TEST(Region, ChecksCatchMissingCheckpoints) {
    EXPECT_EQ(first_violation(Bug::nobody_writes_checkpoints), "retention dropped open orders");
}

TEST(Region, ChecksCatchARouterThatAcknowledgesEarly) {
    EXPECT_EQ(first_violation(Bug::router_forgets_unplaced_orders), "no progress");
}

}  // namespace
}  // namespace warren::algo::region
