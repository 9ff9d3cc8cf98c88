#include "state/directory.h"

#include <gtest/gtest.h>

#include "state/names.h"
#include "warren/algo/random.h"
#include "warren/io/base/failure.h"

namespace warren::chat {
namespace {

User user_named(SessionId session, std::string nick, Stamp since, std::uint64_t epoch = 1) {
    return {
        .who = {session, std::move(nick)}, .home = epoch, .epoch = epoch, .since = since, .rooms = {"#all"}};
}

TEST(Names, AreTheSameInAnyLetterCaseAndScript) {
    EXPECT_EQ(nick_key("ANN"), nick_key("ann"));
    EXPECT_EQ(nick_key("JOSÉ"), nick_key("josé"));
    EXPECT_EQ(nick_key("ΟΔΟΣ"), nick_key("οδος"));
    EXPECT_EQ(nick_key("Ann Lee"), nick_key("ann_lee"));
    EXPECT_NE(nick_key("jose"), nick_key("josé"));
}

TEST(Names, BadOnesAreRefused) {
    for (const std::string& nick :
         {std::string(), std::string("a\r\nQUIT"), std::string("\xe9"), std::string(65, 'a')}) {
        EXPECT_THROW(check_nick(nick), io::BadValue) << nick;
    }
    for (const char* room : {"#", "ops", "#a b", "#a,#b", "#\a"})
        EXPECT_THROW(check_room(room), io::BadValue) << room;
    EXPECT_NO_THROW(check_nick(fallback_nick(std::string(57, 'a') + "ééé", 1)));
}

TEST(Directory, TheYoungerIsRenamedBeforeTheOlderAppears) {
    Directory directory;
    directory.put(user_named(2, "ann", 20), "");
    const Changes changes = directory.put(user_named(1, "Ann", 10), "");
    ASSERT_EQ(changes.size(), 2U);
    EXPECT_EQ(changes[0].kind, Change::Kind::renamed);
    EXPECT_EQ(changes[0].text, "ann_000002");
    EXPECT_EQ(changes[1].kind, Change::Kind::joined);
    EXPECT_EQ(directory.find_nick("ANN")->who.session, 1U);
}

TEST(Directory, AFormerHomeCannotRemoveAUserWhoHasMoved) {
    Directory directory;
    directory.put(user_named(1, "ann", 10, 1), "");
    const Changes changes = directory.put(user_named(1, "ann", 10, 2), "");
    ASSERT_EQ(changes.size(), 1U);
    EXPECT_EQ(changes[0].kind, Change::Kind::moved);
    EXPECT_TRUE(directory.remove(1, 1, "").empty());
    EXPECT_TRUE(directory.retain(1, {}, "").empty());
    EXPECT_EQ(directory.retain(2, {}, "").back().kind, Change::Kind::quit);
    EXPECT_TRUE(directory.rooms().empty());
}

TEST(Directory, NamesDependOnlyOnTheRecordsAndNoTwoEverShareOne) {
    algo::Random random(1);
    Directory directory;
    std::map<SessionId, User> records;
    std::map<SessionId, std::string> as_told;
    for (int turn = 0; turn < 3000; ++turn) {
        const SessionId session = 1 + random.below(5);
        Changes changes;
        if (random.one_in(4)) {
            records.erase(session);
            changes = directory.remove(session, 1, "");
        } else {
            records[session] = user_named(session, std::string(1, "aAb"[random.below(3)]), random.below(6));
            changes = directory.put(records[session], "");
        }
        for (const Change& change : changes) {
            if (change.kind == Change::Kind::joined) as_told[change.who.session] = change.who.nick;
            if (change.kind == Change::Kind::renamed) as_told[change.who.session] = change.text;
            if (change.kind == Change::Kind::quit) as_told.erase(change.who.session);
            std::set<std::string> keys;
            for (const auto& [id, nick] : as_told) ASSERT_TRUE(keys.insert(nick_key(nick)).second) << turn;
        }
        Directory fresh;
        for (const auto& [id, user] : records) fresh.put(user, "");
        ASSERT_EQ(as_told.size(), records.size());
        for (const auto& [id, nick] : as_told) {
            ASSERT_EQ(directory.find(id)->who.nick, nick) << turn;
            ASSERT_EQ(fresh.find(id)->who.nick, nick) << turn;
        }
    }
}

}  // namespace
}  // namespace warren::chat
