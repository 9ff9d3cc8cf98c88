#include <gtest/gtest.h>

#include "warren/algo/mesh/fitness.h"

namespace warren::algo::mesh {
namespace {

/// The members are a, b, c and so on.
std::string leader_of(const std::vector<std::optional<Candidacy>>& candidacies) {
    View view;
    for (const auto& candidacy : candidacies)
        view.members.push_back(
            {.id = {static_cast<char>('a' + view.members.size())}, .candidacy = candidacy});
    return view.leader() == nullptr ? "none" : view.leader()->id;
}

Candidacy server(Candidacy candidacy = {}) {
    candidacy.role = Role::has_command;
    candidacy.has_preferences = true;
    return candidacy;
}

const Candidacy witness{.role = Role::witness, .has_preferences = true};

TEST(LeaderChoice, WithoutPreferencesTheGreatestIdLeadsEvenWithoutACommand) {
    EXPECT_EQ(leader_of({Candidacy{.role = Role::has_command}, Candidacy{}}), "b");
    EXPECT_EQ(leader_of({server(), Candidacy{}}), "a");
}

TEST(LeaderChoice, PriorityComesBeforeTheId) {
    EXPECT_EQ(leader_of({server({.priority = 1}), server({.priority = 1}), server(), witness}), "b");
}

TEST(LeaderChoice, NoneLeadsWhereNoneIsFit) {
    EXPECT_EQ(leader_of({server({.health = NodeHealth::failing}), server({.health = NodeHealth::unchecked}),
                         Candidacy{}, witness}),
              "none");
    EXPECT_EQ(leader_of({witness}), "none");
}

TEST(LeaderChoice, OnlyTheNewestTenureCountsAndOnlyIfStickyOrAppointed) {
    EXPECT_EQ(leader_of({server({.tenure = {5}}), server()}), "b");
    EXPECT_EQ(leader_of({server({.tenure = {5}}), server({.sticky = true, .tenure = {4}})}), "a");
    EXPECT_EQ(leader_of({server({.tenure = {5, true}}), server()}), "a");
    EXPECT_EQ(leader_of({server({.tenure = {4, true}}), server({.tenure = {5}}), server()}), "c");
}

TEST(LeaderChoice, NodesThatGaveUpComeLastAndTakeTurns) {
    EXPECT_EQ(leader_of({server(), server({.priority = 9, .gave_up_in = 3})}), "a");
    EXPECT_EQ(leader_of({server({.gave_up_in = 3}), server({.gave_up_in = 4})}), "a");
}

TEST(LeaderChoice, OneMemberWithoutACandidacyMakesAllGoById) {
    EXPECT_EQ(leader_of({server({.priority = 9}), std::nullopt, server()}), "c");
}

/// A check for each + or -, and then the health after each.
std::string health_after(std::string_view checks) {
    Fitness fitness(Fitness::Check::periodic);
    std::string states;
    for (const char check : checks) {
        check == '+' ? fitness.check_passed({}) : fitness.check_failed("no", {});
        states += fitness.condition().health == NodeHealth::healthy ? '+' : '-';
    }
    return states;
}

TEST(Fitness, ThreeFailuresInARowFallAndTwoPassesRise) {
    EXPECT_EQ(health_after("+--+--+---+-++"), "+++++++++----+");
    EXPECT_EQ(health_after("-++"), "--+");
}

TEST(Fitness, ACommandIsUpOnceItIsOldEnoughAndHasPassedACheckOfItsOwn) {
    Fitness fitness(Fitness::Check::periodic);
    fitness.check_began();
    fitness.command_started({});
    fitness.check_passed({});
    EXPECT_EQ(fitness.activity(Fitness::start_time), Activity::unproven);
    fitness.check_began();
    fitness.check_passed({});
    EXPECT_EQ(fitness.activity(Fitness::start_time / 2), Activity::starting);
    EXPECT_EQ(fitness.activity(Fitness::start_time), Activity::running);
    fitness.check_failed("no", {});
    EXPECT_EQ(fitness.activity(Fitness::start_time), Activity::doubted);
    fitness.command_failed("exit", {});
    fitness.command_started({});
    EXPECT_EQ(fitness.activity({}), Activity::unproven);
}

TEST(Fitness, ThreeShortRunsGiveUpAndASteadyOneForgives) {
    Fitness fitness(Fitness::Check::periodic);
    Millis now{};
    const auto run_for = [&](Millis time) {
        fitness.command_started(now);
        fitness.check_began();
        fitness.check_passed(now);
        fitness.command_failed("exit", now += time);
        return fitness.condition().give_ups;
    };
    for (int run = 0; run < 5; ++run) EXPECT_EQ(run_for(Fitness::steady_time), 0);
    EXPECT_EQ(run_for(Millis(1)), 0);
    EXPECT_EQ(run_for(Millis(1)), 1);
    EXPECT_EQ(run_for(Fitness::steady_time), 0);
}

}  // namespace
}  // namespace warren::algo::mesh
