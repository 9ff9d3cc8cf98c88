#include "warren/algo/chat/safra.h"

#include <gtest/gtest.h>

#include <string>

#include "world.h"

namespace warren::sim {
namespace {

using algo::Safra;

enum class Planted { nothing, no_colour, no_count };

/// Sites that hand work to each other until it runs out, while links break and sites die.
std::string detect_termination(std::uint64_t seed, Planted planted) {
    struct Site {
        Safra safra;
        bool busy = true;
    };
    algo::Random random(seed);
    std::map<Id, Site> sites;
    for (Id id = 1; id <= 3 + seed % 4; ++id) sites.emplace(id, Site{Safra(id)});
    Wires<int> work;
    Wires<Safra::Probe> probes;
    const auto change_ring = [&] {
        probes = {};
        std::vector<Id> ring;
        ring.reserve(sites.size());
        for (const auto& [id, site] : sites) ring.push_back(id);
        for (auto& [id, site] : sites) site.safra.change_ring(ring);
    };
    const auto break_link = [&](Id a, Id b) {
        work.cut(a, b);
        sites.at(a).safra.reset_link(b);
        sites.at(b).safra.reset_link(a);
    };
    change_ring();

    int work_left = 30;
    for (int turn = 0; turn < 20'000; ++turn) {
        auto& [id, site] = *pick(random, sites);
        const Id other = pick(random, sites)->first;
        const auto dice = random.below(100);
        if (dice < 12 && site.busy && other != id && work_left > 0) {
            --work_left;
            site.safra.sent(other);
            work.send(id, other, 0);
        } else if (dice < 22) {
            site.busy = false;
        } else if (dice < 26) {
            if (const auto arrival = work.next(random, Order::any)) {
                sites.at(arrival->to).safra.received(arrival->from);
                sites.at(arrival->to).busy = true;
            }
        } else if (dice == 26 && turn < 300) {
            break_link(id, other);
            if (sites.size() > 2 && random.one_in(3)) {
                for (const auto& entry : sites) break_link(other, entry.first);
                sites.erase(other);
            }
            change_ring();
        } else if (auto arrival = probes.next(random)) {
            if (planted == Planted::no_colour) arrival->message.black = false;
            if (planted == Planted::no_count) arrival->message.in_flight = 0;
            sites.at(arrival->to).safra.receive(arrival->message);
        } else if (const auto pass = site.busy ? std::nullopt : site.safra.idle()) {
            probes.send(id, pass->to, pass->probe);
        }
        if (!sites.begin()->second.safra.terminated()) continue;
        for (const auto& entry : sites) {
            if (entry.second.busy) return "too early";
        }
        return work.empty() ? "" : "too early";
    }
    return "never";
}

TEST(Safra, FindsTheEndAndNeverEarlyWhileLinksBreakAndSitesDie) {
    for (std::uint64_t seed = 0; seed < 1500; ++seed) {
        ASSERT_EQ(detect_termination(seed, Planted::nothing), "") << "seed " << seed;
    }
}

TEST(Safra, WithoutItsColourOrItsCountTheSimulatorCatchesIt) {
    for (const Planted planted : {Planted::no_colour, Planted::no_count}) {
        bool caught = false;
        for (std::uint64_t seed = 0; seed < 5000 && !caught; ++seed) {
            caught = detect_termination(seed, planted) == "too early";
        }
        EXPECT_TRUE(caught) << static_cast<int>(planted);
    }
}

}  // namespace
}  // namespace warren::sim
