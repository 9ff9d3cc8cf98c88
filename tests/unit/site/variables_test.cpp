#include "warren/site/variables.h"

#include <gtest/gtest.h>

#include "warren/algo/random.h"
#include "warren/io/base/failure.h"

namespace warren::site {
namespace {

using algo::locks::CommitLog;
using io::Json;

std::string all_of(const Variables& variables) {
    std::string text;
    for (const std::string& name : variables.names())
        text += name + "=" + variables.get({name})->text() + " ";
    return text;
}

void commit(Variables& variables, CommitLog& commit_log) {
    const algo::locks::Token token = commit_log.head().version + 1;
    commit_log.append(
        {.parent = commit_log.head().version, .head = {token}, .delta = variables.take_delta(token)});
}

TEST(Variables, ChangeListsAndDictsInPlace) {
    Variables variables;
    variables.set({"l"}, Json::parse("[1,[2],12345678901234567890123]"));
    variables.insert("l", -1, "x");
    variables.set({"l", std::int64_t{0}}, Json());
    EXPECT_EQ(variables.pop("l", 1)->text(), "[2]");
    variables.set({"d", "k\""}, 1);
    EXPECT_EQ(all_of(variables), R"(d={"k\"":1} l=[null,"x",12345678901234567890123] )");
    EXPECT_EQ(variables.length({"l"}), 3U);
    EXPECT_FALSE(variables.get({"l", std::int64_t{-4}}));
    EXPECT_FALSE(variables.pop("none", 0));
}

TEST(Variables, RefuseWhatCannotBeDoneAndStayAsTheyWere) {
    Variables variables;
    variables.set({"n"}, 1);
    EXPECT_THROW(variables.insert("n", std::nullopt, 1), io::BadValue);
    EXPECT_THROW(variables.set({"n", "k"}, 1), io::BadValue);
    EXPECT_THROW(variables.insert("l", 1, 1), io::BadValue);
    EXPECT_THROW(variables.set({"l", std::int64_t{0}}, 1), io::BadValue);
    EXPECT_THROW(static_cast<void>(variables.length({"n"})), io::BadValue);
    EXPECT_EQ(all_of(variables), "n=1 ");
}

TEST(Variables, HaveALimitThatReplacingAndRemovingGiveBack) {
    const Json large = Json::trusted('"' + std::string(max_data_bytes * 2 / 3, 'x') + '"');
    Variables variables;
    variables.set({"a"}, large);
    variables.set({"a"}, large);
    EXPECT_THROW(variables.insert("b", std::nullopt, large), io::BadValue);
    variables.erase({"a"});
    variables.insert("b", std::nullopt, large);
    EXPECT_LT(variables.take_delta(1).size(), max_data_bytes);
}

TEST(Variables, SendOnlyTheChange) {
    Variables variables;
    CommitLog commit_log;
    variables.set({"l"}, std::vector<int>(10'000, 7));
    commit(variables, commit_log);
    variables.follow(commit_log);
    variables.insert("l", std::nullopt, 8);
    EXPECT_LT(variables.take_delta(2).size(), 30U);
}

TEST(Variables, ForgetASectionThatWasNotCommitted) {
    Variables variables;
    CommitLog commit_log;
    variables.set({"v"}, 1);
    commit(variables, commit_log);
    for (const bool sent : {false, true}) {
        variables.follow(commit_log);
        variables.set({"v"}, 2);
        if (sent) variables.take_delta(9);
        variables.follow(commit_log);
        EXPECT_EQ(all_of(variables), "v=1 ");
    }
}

TEST(Variables, KeepTheLatestOnceKeys) {
    Variables variables;
    for (std::size_t key = 0; key <= max_once_keys; ++key) variables.mark_done(std::to_string(key));
    EXPECT_FALSE(variables.was_done("0"));
    EXPECT_TRUE(variables.was_done("1"));
}

TEST(Variables, AreTheSameAtEverySiteAndAfterCompaction) {
    algo::Random random(1);
    CommitLog commit_log;
    std::vector<Variables> sites(3);
    std::string expected;
    for (int section = 0; section < 1500; ++section) {
        Variables& variables = sites[random.below(sites.size())];
        variables.follow(commit_log);
        ASSERT_EQ(all_of(variables), expected) << section;
        for (std::uint64_t changes = random.one_in(50) ? 300 : random.below(4); changes > 0; --changes) {
            const auto index = static_cast<std::int64_t>(random.below(5)) - 2;
            const Json value = random.below(1000);
            const std::vector<std::function<void()>> moves{
                [&] { variables.insert("l", std::nullopt, value); },
                [&] { variables.pop("l", index); },
                [&] {
                    variables.set({"d", std::to_string(index)}, value);
                },
                [&] { variables.set({"v"}, value); },
                [&] {
                    variables.erase({"d", std::to_string(index)});
                },
                [&] { random.one_in(9) ? variables.clear() : variables.set({"l"}, Json::parse("[1,2]")); }};
            moves[random.below(moves.size())]();
        }
        expected = all_of(variables);
        commit(variables, commit_log);
        if (!random.one_in(20)) continue;
        std::vector<std::string_view> deltas;
        for (const auto& each : commit_log.commits()) deltas.push_back(each.delta);
        commit_log.rebase(commit_log.head(), Variables::apply_deltas(commit_log.data(), deltas));
    }
}

}  // namespace
}  // namespace warren::site
