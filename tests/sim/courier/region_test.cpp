#include <gtest/gtest.h>

#include <cstdlib>

#include "world.h"

namespace warren::algo::region {
namespace {

std::uint64_t seed_count() {
    const char* given = std::getenv("WARREN_SEEDS");
    return given ? std::stoull(given) : 40;
}

std::string first_violation(Bug bug, Scenario scenario = {.couriers = 2}) {
    scenario.bug = bug;
    for (std::uint64_t seed = 1; seed <= 40; ++seed) {
        try {
            scenario.seed = seed;
            simulate(scenario);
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
        total.recalls += tally.recalls;
        total.conflicts += tally.conflicts;
        total.skips += tally.skips;
    }
    EXPECT_GT(total.recalls, 0);
    EXPECT_GT(total.conflicts, 0);
    EXPECT_GT(total.skips, 0);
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

constexpr Scenario with_broken{.couriers = 3, .orders = 40, .broken_couriers = 2, .faults = false};
constexpr Scenario with_deadly{.couriers = 2, .orders = 20, .deadly_order = true, .faults = false};

TEST(Region, OneGoodCourierAmongBrokenOnesDeliversAll) {
    EXPECT_EQ(first_violation(Bug::none, with_broken), "none");
    EXPECT_EQ(first_violation(Bug::couriers_ignore_advice, with_broken),
              "an order has failed, with a good courier there");
}

TEST(Region, AnOrderThatKillsItsCourierEnds) {
    EXPECT_EQ(first_violation(Bug::none, with_deadly), "none");
    EXPECT_EQ(simulate(with_deadly).deadly_tries, 3);
    EXPECT_EQ(first_violation(Bug::couriers_ignore_advice, with_deadly), "an order goes on killing couriers");
}

TEST(Region, ChecksCatchARouterThatForgets) {
    EXPECT_TRUE(first_violation(Bug::router_has_no_archive).ends_with("was placed twice"));
}

TEST(Region, ChecksCatchARouterThatTakesAnotherClientsOrderForItsOwn) {
    EXPECT_EQ(first_violation(Bug::router_acknowledges_a_clash), "no progress");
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
