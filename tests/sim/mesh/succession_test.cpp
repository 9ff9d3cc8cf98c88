// Who leads when nodes have priorities, checks and witnesses, and are asked to hand over.
#include <gtest/gtest.h>

#include "commands.h"

namespace warren::algo::mesh {
namespace {

using GuardBug = Commands::GuardBug;

constexpr Millis longest_lease = 3 * Simulator::lease;

/// Servers, whose priority falls as their id grows, and a witness with the greatest id. Each start of a
/// node draws a new lease.
class Group {
public:
    Group(std::uint64_t seed, const Tamper& tamper, bool sticky)
        : random(seed),
          witness(2 + random.below(3)),
          sticky_(sticky),
          simulator(random.one_in(2) ? Topology::complete(witness + 1) : Topology::ring(witness + 1), seed,
                    [this](std::size_t host) { return settings_of(host); }),
          commands(simulator, seed) {
        simulator.hooks.on_send = tamper;
        simulator.hooks.on_notice = [this](std::size_t host, const Notice& notice) {
            if (const auto* elected = std::get_if<Elected>(&notice)) judge(host, *elected->view);
        };
    }

    void check(std::size_t host, bool passes) {
        simulator.act(host, [&](Node& node) {
            Fitness& fitness = fitness_of(node);
            passes ? fitness.check_passed(simulator.now()) : fitness.check_failed("planted", simulator.now());
            node.set_condition(fitness.condition());
        });
    }

    void pass_all_checks() {
        for (int round = 0; round < Fitness::passed_checks_to_rise; ++round) {
            for (std::size_t host = 0; host < witness; ++host) check(host, true);
        }
    }

    void keep_failing(std::size_t host) {
        simulator.act(host, [&](Node& node) {
            for (int run = 0; run < Fitness::failed_runs_to_give_up; ++run) {
                fitness_of(node).command_started(simulator.now());
                fitness_of(node).command_failed("planted", simulator.now());
            }
            node.set_condition(fitness_of(node).condition());
        });
    }

    void hand_over(std::size_t asked, std::size_t to) {
        if (const Node* successor = simulator.node(to))
            simulator.act(asked, [&](Node& node) { node.appoint(successor->self().incarnation); });
    }

    void strike(GuardBug bug) {
        const std::size_t server = random.below(witness);
        const std::uint64_t kind = random.below(8);
        if (kind == 0) {
            for (std::uint64_t count = 1 + random.below(4); count > 0; --count) check(server, false);
        } else if (kind == 1) {
            hand_over(random.below(witness + 1), random.below(witness + 1));
        } else if (kind == 2) {
            keep_failing(server);
        } else if (kind == 3) {
            commands.kill(server, Millis(random.below(200)), {random.below(witness + 1)}, bug);
        } else if (kind < 6) {
            simulator.heal();
            pass_all_checks();
        } else {
            simulator.random_fault();
        }
    }

    /// Mends all, and returns who then runs the command.
    std::optional<std::size_t> settle() {
        simulator.heal();
        simulator.run_for(2 * Simulator::lease);  // Freezes end.
        pass_all_checks();
        simulator.run_for(4 * longest_lease);
        for (std::size_t host = 0; host <= witness; ++host) {
            if (commands.running_at(host)) return host;
        }
        return std::nullopt;
    }

    [[nodiscard]] Problem problem() const { return problem_ ? problem_ : commands.problem; }

    Random random;
    std::size_t witness;

private:
    Simulator::Settings settings_of(std::size_t host) {
        const Candidacy server{.role = Role::has_command,
                               .has_preferences = true,
                               .priority = -static_cast<std::int32_t>(host),
                               .sticky = sticky_,
                               .health = NodeHealth::unchecked};
        return {
            .quorum = static_cast<std::uint32_t>((witness + 1) / 2 + 1),
            .lease = random.one_in(3) ? longest_lease : Simulator::lease,
            .candidacy = host == witness ? Candidacy{.role = Role::witness, .has_preferences = true} : server,
            .stores_votes = true};
    }

    Fitness& fitness_of(const Node& node) {
        return fitness_.try_emplace(node.self().incarnation, Fitness::Check::periodic).first->second;
    }

    // A node whose check has changed begins a new wave, so the view that it accepts is true of itself.
    void judge(std::size_t host, const View& view) {
        const Node& node = *simulator.node(host);
        if (view.leader() == nullptr || view.leader()->incarnation != node.self().incarnation) return;
        if (host == witness) {
            problem_ = "the witness leads";
        } else if (fitness_of(node).condition().health != NodeHealth::healthy) {
            problem_ = "a sick node leads";
        }
    }

    bool sticky_;
    std::map<Incarnation, Fitness> fitness_;
    Problem problem_;

public:
    Simulator simulator;
    Commands commands;
};

template <GuardBug bug>
Problem survive_a_storm(std::uint64_t seed, const Tamper& tamper) {
    const bool sticky = seed % 2 == 0;
    Group group(seed, tamper, sticky);
    group.pass_all_checks();
    group.simulator.run_for(longest_lease);
    for (int fault = 0; fault < 15; ++fault) {
        group.simulator.run_for(Millis(group.random.below(group.random.one_in(2) ? 20 : 400)));
        group.strike(bug);
    }
    const std::optional<std::size_t> host = group.settle();
    if (group.problem()) return group.problem();
    if (!host) return "the command runs nowhere";

    // From whatever the storm left: a handover works, and lasts when the best node returns.
    const std::size_t successor = 1 + group.random.below(group.witness - 1);
    group.hand_over(group.witness, successor);
    if (group.settle() != successor) return "the handover failed";
    group.simulator.restart(0);
    if (group.settle() != successor) return "the handover did not last";
    return group.problem();
}

Problem return_to_the_group(std::uint64_t seed, const Tamper& tamper) {
    const bool sticky = seed % 2 == 0;
    Group group(seed, tamper, sticky);
    if (group.settle() != 0) return "the best node does not begin";
    if (group.random.one_in(2)) {
        group.simulator.crash(0);
    } else {
        // It comes back with the tenure that it had, having seen no election since.
        group.simulator.freeze(0, 3 * longest_lease);
        for (std::size_t link = 0; link < group.simulator.topology().links.size(); ++link) {
            const auto [first, second] = group.simulator.topology().links[link];
            if (first == 0 || second == 0) group.simulator.cut(link);
        }
    }
    group.simulator.run_for(3 * longest_lease - Millis(1));
    if (!group.commands.running_at(1)) return "the next best does not take over";
    const std::size_t runs = group.commands.runs.size();
    const std::optional<std::size_t> host = group.settle();
    if (sticky && (host != 1 || group.commands.runs.size() != runs)) return "a sticky leader was deposed";
    if (!sticky && host != 0) return "the best node does not take over again";
    return group.problem();
}

template <class Change>
Tamper spoil_candidacies(Change change) {
    return [change](Message& message) {
        if (auto* echo = std::get_if<Reports>(&message)) {
            for (Report& report : echo->reports) {
                if (report.member.candidacy) change(*report.member.candidacy);
            }
        }
        return true;
    };
}

constexpr Scenario storm = survive_a_storm<GuardBug::none>;

TEST(Succession, OnlyFitServersLeadAndNoTwoCommandsOverlap) {
    EXPECT_EQ(first_problem(storm, 200), "");
}

TEST(Succession, TheBestNodeTakesOverAgainUnlessTheGroupIsSticky) {
    EXPECT_EQ(first_problem(return_to_the_group, 100), "");
}

TEST(Succession, TheCheckCatchesAGuardThatTellsBeforeTheCommandIsGone) {
    EXPECT_TRUE(
        first_problem(survive_a_storm<GuardBug::tells_too_early>, 200).starts_with("two commands at once"));
}

TEST(Succession, TheCheckCatchesAForgottenWitness) {
    const Tamper bug = spoil_candidacies([](Candidacy& candidacy) { candidacy.role = Role::has_command; });
    EXPECT_TRUE(first_problem(storm, 200, bug).starts_with("the witness leads"));
}

TEST(Succession, TheCheckCatchesAForgottenCheck) {
    const Tamper bug =
        spoil_candidacies([](Candidacy& candidacy) { candidacy.health = NodeHealth::healthy; });
    EXPECT_TRUE(first_problem(storm, 200, bug).starts_with("a sick node leads"));
}

TEST(Succession, TheCheckCatchesAForgottenTenure) {
    const Tamper bug = spoil_candidacies([](Candidacy& candidacy) { candidacy.tenure = {}; });
    EXPECT_TRUE(first_problem(return_to_the_group, 100, bug).starts_with("a sticky leader was deposed"));
}

TEST(Succession, AfterTheGuardsWordATakeoverWaitsForNoTimer) {
    for (std::uint64_t seed = 1; seed <= 100; ++seed) {
        const Millis lease{60'000};
        Simulator simulator(Topology::complete(5), seed,
                            [&](std::size_t) { return Simulator::Settings{.quorum = 4, .lease = lease}; });
        Commands commands(simulator, seed);
        simulator.run_for(2 * lease);
        ASSERT_TRUE(commands.running_at(4));
        commands.kill(4, Millis(seed), {seed % 4});
        simulator.run_for(30 * Simulator::max_delay);
        ASSERT_TRUE(commands.running_at(3)) << seed;
    }
}

}  // namespace
}  // namespace warren::algo::mesh
