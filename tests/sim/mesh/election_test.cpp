#include <gtest/gtest.h>

#include <cmath>

#include "churn.h"

namespace warren::algo::mesh {
namespace {

Problem elect_under_churn(std::uint64_t seed, const Tamper& tamper) {
    Random random(seed);
    Topology topology = small_topology(random);
    Simulator simulator(std::move(topology), seed, static_cast<std::uint32_t>(random.below(4)));
    simulator.hooks.on_send = tamper;
    bool expelled = false;
    simulator.hooks.on_notice = [&](std::size_t, const Notice& notice) {
        expelled = expelled || std::holds_alternative<Expel>(notice);
    };
    for (int fault = 0; fault < 5; ++fault) {
        simulator.run_for(Millis(random.below(25)));  // An election takes longer than this.
        simulator.random_fault();
    }
    if (random.one_in(2)) simulator.heal();
    simulator.run_until_still();
    return expelled ? "a restarted node was taken for a duplicate" : simulator.disagreement();
}

TEST(MeshElection, EveryPartAgreesAfterChangesDuringElections) {
    EXPECT_EQ(first_problem(elect_under_churn, 10'000), "");
}

TEST(MeshElection, TheCheckCatchesAnEchoThatLosesAMember) {
    const auto bug = spoil<Reports>([](Reports& echo) { echo.reports.resize(1); });
    EXPECT_NE(first_problem(elect_under_churn, 50, bug), "");
}

TEST(MeshElection, TheCheckCatchesTermsThatAreNotGathered) {
    const auto bug = spoil<Reports>([](Reports& echo) {
        for (Report& report : echo.reports) report.term = 0;
    });
    EXPECT_NE(first_problem(elect_under_churn, 50, bug), "");
}

TEST(MeshElection, OneInitiatorCostsTwoMessagesALinkAndOneANode) {
    Simulator simulator(Topology::figure_eight(), 1);
    simulator.run_until_still();
    const std::uint64_t before = simulator.election_messages();
    simulator.act(0, [](Node& node) { node.elect(); });
    simulator.run_until_still();
    EXPECT_EQ(simulator.election_messages() - before, 2 * 6 + 4);
    EXPECT_EQ(simulator.node(3)->view().messages, 2 * 6 + 4);
    EXPECT_EQ(simulator.node(3)->view().term, 2);
}

TEST(MeshElection, MessagesStayNearELogNEvenWhenIdsLieInOrder) {
    Random random(1);
    for (const Topology& topology :
         {Topology::ring(500), Topology::grid(400), Topology::random(300, random)}) {
        Simulator simulator(topology, 1);
        simulator.run_until_still();
        EXPECT_EQ(simulator.disagreement(), std::nullopt);
        const double bound = static_cast<double>(topology.links.size()) * std::log2(topology.ids.size());
        EXPECT_LT(static_cast<double>(simulator.election_messages()), 2 * bound);
    }
}

TEST(MeshElection, IdsCompareByteByByte) {
    Simulator simulator({{"10", "9", "Z"}, {{0, 1}}}, 1);
    simulator.run_until_still();
    EXPECT_EQ(simulator.node(0)->view().leader()->id, "9");
    Simulator accented({{"z", "é"}, {{0, 1}}}, 1);
    accented.run_until_still();
    EXPECT_EQ(accented.node(0)->view().leader()->id, "é");
}

TEST(MeshElection, TheYoungerOfTwoDuplicatesLeavesHoweverFarApart) {
    for (std::uint64_t seed = 1; seed <= 100; ++seed) {
        Topology topology = Topology::line(6);
        topology.ids.back() = topology.ids.front();
        Simulator simulator(topology, seed);
        simulator.crash(5);
        simulator.run_for(Millis(1000));
        simulator.restart(5);
        simulator.run_until_still();
        ASSERT_EQ(simulator.node(5), nullptr) << seed;
        ASSERT_NE(simulator.node(0), nullptr) << seed;
        ASSERT_EQ(simulator.disagreement(), std::nullopt) << seed;
    }
}

TEST(MeshElection, AWaveThatMeetsANodeBeforeAndAfterItsRestartExpelsNobody) {
    const Millis now{0};
    Election hub({.id = "hub", .incarnation = 1}, 0, now);
    Effects out;
    hub.link_up(2);
    hub.link_up(3);
    hub.advance(now, out);
    const Wave first = hub.wave();
    hub.receive(2, Reports{first, {{.member = {.id = "x", .incarnation = 2}}}}, now, out);
    hub.receive(3, Reports{first, {{.member = {.id = "x", .incarnation = 3}}}}, now, out);
    hub.advance(now, out);
    EXPECT_GT(hub.wave(), first);
    EXPECT_TRUE(out.notices.empty());
}

}  // namespace
}  // namespace warren::algo::mesh
