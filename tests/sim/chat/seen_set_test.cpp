#include "warren/algo/chat/seen_set.h"

#include <gtest/gtest.h>

#include "world.h"

namespace warren::sim {
namespace {

TEST(SeenSet, AgreesWithAPlainSetInAnyOrder) {
    algo::Random random(1);
    algo::SeenSet seen;
    std::set<std::pair<Id, std::uint64_t>> plain;
    for (int turn = 0; turn < 3000; ++turn) {
        const Id sender = random.below(4);
        const std::uint64_t number = random.below(400);
        ASSERT_EQ(seen.contains(sender, number), plain.contains({sender, number}));
        ASSERT_EQ(seen.insert(sender, number), plain.insert({sender, number}).second);
    }
}

TEST(SeenSet, ForgetsSilentSendersAndKeepsOneWhoTalks) {
    algo::SeenSet seen(10);
    for (Id sender = 1; sender <= 100; ++sender) {
        seen.insert(sender, 1);
        seen.insert(0, sender);
    }
    EXPECT_FALSE(seen.contains(1, 1));
    EXPECT_TRUE(seen.contains(95, 1));
    EXPECT_TRUE(seen.contains(0, 1));
}

}  // namespace
}  // namespace warren::sim
