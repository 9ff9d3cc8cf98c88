#include "router/archive_index.h"

#include <gtest/gtest.h>

namespace warren::courier {
namespace {

using algo::region::Finished;

ArchiveIndex::Seconds at(int second) {
    return ArchiveIndex::Seconds(std::chrono::seconds(second));
}

Finished ended(std::uint64_t id) {
    return {~id,
            9,
            algo::region::Ending::failed,
            algo::region::ParcelId{id},
            "c1",
            algo::region::KeyId{~0ULL},
            {1, ~0U}};
}

TEST(ArchiveIndex, FindsAnOrderWholeUntilItsTimeHasPassed) {
    ArchiveIndex index;
    index.add(decode_ended(encode_ended({at(100), true, {ended(1)}})));
    EXPECT_TRUE(index.find(~1ULL, 9, at(100)) == ended(1));
    EXPECT_FALSE(index.find(~1ULL, 8, at(100)));
    EXPECT_FALSE(index.find(~1ULL, 9, at(101)));
    index.add({at(5), false, {ended(1), ended(2)}});
    EXPECT_TRUE(index.find(~2ULL, 9, at(100))) << "its writer's clock was behind";
}

TEST(ArchiveIndex, AMessageThatOverlapsNoEarlierOneShowsAGap) {
    ArchiveIndex index;
    index.add({at(100), true, {ended(1), ended(2)}});
    index.add({at(200), false, {ended(2), ended(3)}});
    index.add(decode_ended("no message of the archive"));
    EXPECT_EQ(index.whole_since(), at(0));
    index.add({at(300), false, {ended(5), ended(6)}});
    EXPECT_EQ(index.whole_since(), at(300));
}

}  // namespace
}  // namespace warren::courier
