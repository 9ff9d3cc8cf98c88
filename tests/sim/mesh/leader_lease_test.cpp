#include <gtest/gtest.h>

#include "commands.h"

namespace warren::algo::mesh {
namespace {

Problem lead_under_churn(std::uint64_t seed, const Tamper& tamper) {
    Random random(seed);
    const Topology topology = small_topology(random);
    Simulator simulator(topology, seed, [&](std::size_t) {
        return Simulator::Settings{.quorum = static_cast<std::uint32_t>(topology.ids.size() / 2 + 1),
                                   .stores_votes = random.one_in(2)};
    });
    simulator.hooks.on_send = tamper;
    Commands commands(simulator, seed);
    simulator.run_for(Simulator::lease);
    for (int fault = 0; fault < 10; ++fault) {
        simulator.run_for(Millis(random.below(random.one_in(2) ? 20 : 400)));
        random.one_in(5) ? simulator.heal() : simulator.random_fault();
    }
    simulator.heal();
    const std::size_t greatest = topology.ids.size() - 1;
    for (int wait = 0; wait < 20 && !commands.running_at(greatest); ++wait)
        simulator.run_for(Simulator::lease);
    if (commands.problem) return commands.problem;
    return commands.running_at(greatest) ? Problem() : "the leader never got the lease";
}

TEST(LeaderLease, TwoCommandsNeverOverlapAndTheirTermsGrow) {
    EXPECT_EQ(first_problem(lead_under_churn, 500), "");
}

TEST(LeaderLease, TheCheckCatchesVotesThatOutlastTheirPromise) {
    const auto bug = spoil<LeaseVote>([](LeaseVote& vote) { vote.until += Simulator::lease; });
    EXPECT_TRUE(first_problem(lead_under_churn, 500, bug).starts_with("two commands at once"));
}

TEST(LeaderLease, ElectionsAndAFrozenFollowerDoNotEndATenure) {
    Simulator simulator(Topology::complete(5), 1, 3);
    Commands commands(simulator, 1);
    simulator.run_for(2 * Simulator::lease);
    simulator.freeze(1, 5 * Simulator::lease);
    for (std::size_t round = 0; round < 100; ++round) {
        simulator.act(round % 5, [](Node& node) { node.elect(); });
        simulator.run_for(Millis(30));
    }
    EXPECT_EQ(commands.runs.size(), 1);
    EXPECT_TRUE(commands.running_at(4));
}

Simulator::Configure leases(std::vector<Millis> lengths) {
    return [lengths = std::move(lengths)](std::size_t host) {
        return Simulator::Settings{.quorum = 2, .lease = lengths.at(host), .stores_votes = true};
    };
}

TEST(LeaderLease, AHolderKeepsToTheShortestLeaseOfItsVoters) {
    const Millis brief = Simulator::lease;
    const Millis long_one = 10 * brief;
    for (const auto& lengths : {std::vector{brief, brief, long_one}, std::vector{brief, long_one, long_one},
                                std::vector{long_one, long_one, brief}}) {
        // Whichever voter is lost, the other one's votes must do.
        for (const std::size_t lost : {0U, 1U}) {
            Simulator simulator(Topology::complete(3), 1, leases(lengths));
            Commands commands(simulator, 1);
            simulator.run_for(2 * long_one);
            simulator.crash(lost);
            simulator.run_for(3 * long_one);
            EXPECT_EQ(commands.runs.size(), 1);
            EXPECT_TRUE(commands.running_at(2));
        }
    }
}

TEST(LeaderLease, ARollingChangeOfTheVotersLeaseDoesNotStopTheCommand) {
    const Millis long_one = 10 * Simulator::lease;
    std::vector<Millis> lengths(3, long_one);
    Simulator simulator(Topology::complete(3), 1, [&](std::size_t host) { return leases(lengths)(host); });
    Commands commands(simulator, 1);
    for (const Millis length : {Simulator::lease, long_one}) {
        simulator.run_for(2 * long_one);
        for (const std::size_t host : {0U, 1U}) {
            simulator.run_for(Simulator::lease / 2);
            lengths[host] = length;
            simulator.restart(host);
        }
    }
    simulator.run_for(2 * long_one);
    EXPECT_EQ(commands.runs.size(), 1);
    EXPECT_TRUE(commands.running_at(2));
}

// The holder is cut off, and both voters come back at once with a tenth of the lease that they promised.
Problem shorten_the_lease_behind_a_split(bool stores_votes) {
    Millis length = 10 * Simulator::lease;
    Simulator simulator(Topology::line(3), 1, [&](std::size_t) {
        return Simulator::Settings{.quorum = 2, .lease = length, .stores_votes = stores_votes};
    });
    Commands commands(simulator, 1);
    simulator.run_for(2 * length);
    simulator.freeze(2, 10 * length);
    simulator.cut(1);
    length = Simulator::lease;
    for (const std::size_t host : {0U, 1U}) simulator.restart(host);
    simulator.run_for(12 * length);
    return commands.problem || commands.running_at(1) ? commands.problem : "the command never moved";
}

TEST(LeaderLease, AVoterThatRestartsWithAShorterLeaseKeepsItsOldPromise) {
    EXPECT_EQ(shorten_the_lease_behind_a_split(true), std::nullopt);
    EXPECT_EQ(shorten_the_lease_behind_a_split(false), "two commands at once");
}

TEST(LeaderLease, ANewVoterWaitsOutOneLease) {
    Simulator simulator(Topology::complete(3), 1, 2);
    Commands commands(simulator, 1);
    simulator.run_for(Simulator::lease - Millis(1));
    EXPECT_TRUE(commands.runs.empty());
    simulator.run_for(Simulator::lease / 2);
    EXPECT_TRUE(commands.running_at(2));
}

}  // namespace
}  // namespace warren::algo::mesh
