#include "hub/outbox.h"

#include <gtest/gtest.h>

#include "warren/algo/random.h"

namespace warren::chat {
namespace {

TEST(Outbox, KeepsTheOrderOfSharedAndOwnTextAndCutsOnlyBetweenAdditions) {
    algo::Random random(1);
    std::array<SharedText, 2> rooms;
    Outbox outbox;
    std::string expected, taken, batch;
    for (int turn = 0; turn < 5000 || outbox.bytes() != 0; ++turn) {
        if (turn < 5000) {
            const std::string line = std::to_string(turn) + std::string(random.below(400), '.') + '\n';
            const auto source = random.below(3);
            source == 2 ? outbox.add(line) : outbox.add(rooms[source].append(line));
            expected += line;
            if (!random.one_in(500)) continue;
        }
        outbox.take(batch);
        ASSERT_EQ(batch.back(), '\n');
        taken += batch;
    }
    EXPECT_TRUE(taken == expected);
}

TEST(Outbox, SharedTextIsFreedWhenItsLastReaderHasIt) {
    SharedText room;
    Outbox first, second;
    std::weak_ptr<std::string> chunk;
    {
        const Slice slice = room.append("hello");
        first.add(slice);
        second.add(slice);
        chunk = slice.chunk;
    }
    std::string batch;
    first.take(batch);
    EXPECT_FALSE(chunk.expired());
    second.take(batch);
    EXPECT_TRUE(chunk.expired());
}

}  // namespace
}  // namespace warren::chat
