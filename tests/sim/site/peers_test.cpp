#include <gtest/gtest.h>

#include "warren/algo/lock/peers.h"

namespace warren::algo::locks {
namespace {

std::size_t probes_for_a_holder_that_sent(Message::Kind kind) {
    const MemberId holder{1};
    const MemberId newcomer{2};
    Message message;
    message.kind = kind;
    message.from = holder;
    message.to = newcomer;
    message.lease = Millis(30'000);
    message.request.emplace().holding = true;

    Peers peers;
    peers.hear(message, newcomer, {});
    peers.watch({holder}, Millis(3000), Millis(0));
    return peers.watch({holder}, Millis(3000), Millis(500)).probe.size();
}

TEST(Peers, AHolderIsAskedAgainOnlyIfItMissedOurGreeting) {
    EXPECT_EQ(probes_for_a_holder_that_sent(Message::Kind::hello), 1);
    EXPECT_EQ(probes_for_a_holder_that_sent(Message::Kind::reply), 0);
}

}  // namespace
}  // namespace warren::algo::locks
