#include <gtest/gtest.h>

#include "churn.h"

namespace warren::algo::mesh {
namespace {

/// Runs a command under each held lease. It is as slow to stop as the guard allows: on a dead or frozen
/// node it lasts to the deadline.
class Commands {
public:
    struct Run {
        std::size_t host;
        Incarnation incarnation;
        std::uint64_t term;
        Millis until;
        bool released = false;
    };

    Commands(Simulator& simulator, std::uint64_t seed) : simulator_(simulator), random_(seed) {
        simulator.hooks.on_step = [this](std::size_t host) { follow(host); };
    }

    [[nodiscard]] bool running_at(std::size_t host) const {
        return !runs.empty() && runs.back().host == host && runs.back().until > simulator_.now();
    }

    std::vector<Run> runs;
    Problem problem;

private:
    void follow(std::size_t host) {
        const Node& node = *simulator_.node(host);
        if (seeking_.insert(node.self().incarnation).second) {
            simulator_.act(host, [](Node& self) { self.seek_lease(true); });
        }
        const auto& held_lease = node.lease().held_lease();
        if (!held_lease) return;
        const Millis now = simulator_.now();
        const Millis until = now + (held_lease->until - simulator_.clock_of(host));
        auto run = std::find_if(runs.begin(), runs.end(), [&](const Run& each) {
            return each.incarnation == node.self().incarnation && !each.released;
        });
        if (run == runs.end()) {
            check_start(node.self().incarnation, held_lease->term);
            runs.push_back({host, node.self().incarnation, held_lease->term, until});
        } else if (until <= now || (!node.leads() && random_.one_in(8))) {
            run->until = std::min(until, now);
            run->released = true;
            simulator_.act(host, [&](Node& self) { self.release_lease(simulator_.clock_of(host)); });
        } else {
            run->until = until;
        }
    }

    void check_start(Incarnation starter, std::uint64_t term) {
        for (const Run& run : runs) {
            if (run.until > simulator_.now()) problem = "two commands at once";
            if (!problem && run.term + (run.incarnation == starter ? 0 : 1) > term) problem = "a stale term";
        }
    }

    Simulator& simulator_;
    Random random_;
    std::set<Incarnation> seeking_;
};

Problem lead_under_churn(std::uint64_t seed, const Tamper& tamper) {
    Random random(seed);
    const Topology topology = small_topology(random);
    Simulator simulator(topology, seed, static_cast<std::uint32_t>(topology.ids.size() / 2 + 1));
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
