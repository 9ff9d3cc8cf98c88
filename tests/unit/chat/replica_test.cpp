#include "state/replica.h"

#include <gtest/gtest.h>

#include "state/codec.h"

namespace warren::chat {
namespace {

using namespace std::chrono_literals;
using Lines = std::vector<std::string>;

std::string line_of(const Event& event) {
    if (const auto* message = std::get_if<Message>(&event.what)) return message->text;
    if (const auto* gap = std::get_if<Gap>(&event.what)) return "gap " + std::to_string(gap->updates);
    if (const auto* topic = std::get_if<Topic>(&event.what)) return "topic " + topic->text;
    const auto& change = std::get<Change>(event.what);
    const std::map<Change::Kind, std::string> words{{Change::Kind::joined, "+"},
                                                    {Change::Kind::vanished, "-"},
                                                    {Change::Kind::renamed, change.text + " was "}};
    return words.contains(change.kind) ? words.at(change.kind) + change.who.nick : "";
}

/// Two replicas, and a link that carries what they encode.
struct TwoReplicas : testing::Test {
    static Replica make(Origin origin, Lines& lines) {
        return {
            {origin, std::to_string(origin)}, {.retention = {.updates = 20}}, [&lines](const Event& event) {
                if (!line_of(event).empty()) lines.push_back(line_of(event));
            }};
    }
    static bool pass(Replica& from, Replica& to) {
        const auto packets = from.flush();
        for (const auto& [neighbour, packet] : packets) {
            to.receive(from.self(),
                       std::get<Replica::Packet>(decode_peer_frame(encode_peer_frame({packet})).what));
        }
        return !packets.empty();
    }
    void settle() {
        while (pass(a, b) + pass(b, a) != 0) {
        }
    }
    void merge() {
        a.link_up(2);
        b.link_up(1);
        settle();
        for (Replica* replica : {&a, &b}) replica->change_view({{1, "1"}, {2, "2"}}, now);
        settle();
    }
    void split() {
        a.link_down(2);
        b.link_down(1);
        a.change_view({{1, "1"}}, now);
        b.change_view({{2, "2"}}, now);
    }
    static void enter(Replica& replica, SessionId session, const std::string& nick, std::uint64_t epoch = 1) {
        replica.put_user({.who = {session, nick}, .epoch = epoch, .since = session, .rooms = {"#all"}});
    }
    static void say(Replica& replica, std::uint64_t number) {
        replica.say({{7, "ann"}, number, "#all", 0, "m" + std::to_string(number)});
    }

    io::Instant now;
    Lines at_a, at_b;
    Replica a = make(1, at_a);
    Replica b = make(2, at_b);
};

TEST_F(TwoReplicas, AMergeBringsMessagesAndThoseStillThereButNoGhosts) {
    enter(b, 9, "cron");
    enter(a, 1, "cron");
    say(a, 1);
    a.remove_user(1, "");
    enter(a, 2, "ann");
    a.set_topic({"#all", "news", {2, "ann"}});
    merge();
    EXPECT_EQ(at_b, (Lines{"+cron", "m1", "topic news", "+ann"}));
    EXPECT_TRUE(b.informed());
}

TEST_F(TwoReplicas, TheRenamedUserKeepsItsNewNameWhenTheOtherLeaves) {
    enter(a, 1, "ann");
    enter(b, 2, "ann");
    merge();
    a.remove_user(1, "");
    settle();
    EXPECT_EQ(at_b, (Lines{"+ann", "ann_000002 was ann", "+ann", "-ann"}));
    EXPECT_EQ(a.directory().find_nick("ann_000002")->who.session, 2U);
}

TEST_F(TwoReplicas, OnlyAUserWhoDoesNotFailOverInTimeHasLeft) {
    merge();
    enter(a, 1, "ann");
    enter(a, 2, "bob");
    settle();
    split();
    b.expire(now + 4s);
    enter(b, 1, "ann", 2);
    b.expire(now + 5s);
    EXPECT_EQ(at_b, (Lines{"+ann", "+bob", "-bob"}));
}

TEST_F(TwoReplicas, AMessageSentThroughBothServersIsDeliveredOnce) {
    say(a, 1);
    say(a, 2);
    say(b, 2);
    say(b, 3);
    merge();
    EXPECT_EQ(at_a, (Lines{"m1", "m2", "m3"}));
    EXPECT_EQ(at_b, (Lines{"m2", "m3", "m1"}));
}

TEST_F(TwoReplicas, AReplayStartsAtThePositionOrSaysWhatIsGone) {
    for (std::uint64_t number = 1; number <= 30; ++number) say(a, number);
    a.flush();
    const auto replay = [&](std::uint64_t seen) {
        Lines lines;
        FailoverReplay missed(a.history(), a.broadcast(), {{1, seen}}, 0);
        while (missed.tell_page([&](const Event& event) { lines.push_back(line_of(event)); })) {
        }
        return lines;
    };
    EXPECT_EQ(replay(28), (Lines{"m29", "m30"}));
    EXPECT_EQ(replay(4).at(0), "gap 6");
    EXPECT_EQ(replay(4).at(1), "m11");
    EXPECT_EQ(a.behind({{1, 30}, {5, 2}}), 2U);
}

}  // namespace
}  // namespace warren::chat
