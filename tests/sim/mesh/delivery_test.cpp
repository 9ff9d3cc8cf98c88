// Broadcast, routing and gathering.
#include <gtest/gtest.h>

#include "churn.h"

namespace warren::algo::mesh {
namespace {

Problem broadcast_under_churn(std::uint64_t seed, const Tamper& tamper) {
    Random random(seed);
    Simulator simulator(small_topology(random), seed);
    const std::size_t hosts = simulator.topology().ids.size();
    std::map<Incarnation, std::set<std::string>> delivered;
    std::map<std::string, std::set<std::string>> causes;
    Problem problem;
    simulator.hooks.on_send = tamper;
    simulator.hooks.on_notice = [&](std::size_t host, const Notice& notice) {
        const auto* rumour = std::get_if<Rumour>(&notice);
        if (rumour == nullptr) return;
        auto& seen = delivered[simulator.node(host)->self().incarnation];
        const auto& needed = causes[rumour->payload];
        if (!std::includes(seen.begin(), seen.end(), needed.begin(), needed.end())) problem = "out of order";
        if (!seen.insert(rumour->payload).second) problem = "delivered twice";
    };
    for (int turn = 0; turn < 20; ++turn) {
        simulator.act(random.below(hosts), [&](Node& node) {
            causes[std::to_string(turn)] = delivered[node.self().incarnation];
            node.broadcast(std::to_string(turn));
        });
        simulator.run_for(Millis(random.below(15)));
        if (random.one_in(3)) simulator.random_fault();
    }
    simulator.heal();
    simulator.run_until_still();
    const auto seen_at = [&](std::size_t host) {
        return delivered[simulator.node(host)->self().incarnation];
    };
    for (std::size_t host = 1; host < hosts; ++host) {
        if (seen_at(host) != seen_at(0)) return "one node lacks what another delivered";
    }
    return problem;
}

TEST(MeshBroadcast, IsReliableCausalAndExactlyOnce) {
    EXPECT_EQ(first_problem(broadcast_under_churn, 500), "");
}

TEST(MeshBroadcast, TheCheckCatchesANewLinkThatSkipsHistory) {
    const auto bug = spoil<Heard>([](Heard& heard) {
        for (auto& [origin, serial] : heard.serials) ++serial;
    });
    EXPECT_NE(first_problem(broadcast_under_churn, 100, bug), "");
}

TEST(MeshBroadcast, HandsOverOnlyTheNewestHistory) {
    Broadcast broadcast(1);
    Effects out;
    for (int rumour = 0; rumour < 10; ++rumour) broadcast.say(std::string(1'000'000, 'x'), out);
    broadcast.receive(2, Heard{}, out);
    ASSERT_EQ(out.sends.size(), 4);
    EXPECT_EQ(std::get<Rumour>(out.sends.front().message).serial, 7);
}

TEST(MeshRouting, ReachesEveryNodeFromEveryNodeOnce) {
    Random random(3);
    Simulator simulator(Topology::random(20, random), 3);
    simulator.run_until_still();
    std::multiset<std::string> expected;
    std::multiset<std::string> arrived;
    simulator.hooks.on_notice = [&](std::size_t host, const Notice& notice) {
        arrived.insert(std::get<Routed>(notice).payload + ">" + std::to_string(host));
    };
    for (std::size_t from = 0; from < 20; ++from) {
        simulator.act(from, [&](Node& node) {
            EXPECT_FALSE(node.route(2, "to nobody"));
            for (std::size_t to = 0; to < 20; ++to) {
                EXPECT_TRUE(node.route(simulator.node(to)->self().incarnation, std::to_string(from)));
                expected.insert(std::to_string(from) + ">" + std::to_string(to));
            }
        });
    }
    simulator.run_until_still();
    EXPECT_EQ(arrived, expected);
}

Problem gather_under_churn(std::uint64_t seed, const Tamper& tamper) {
    Random random(seed);
    Simulator simulator(small_topology(random), seed);
    std::multiset<Incarnation> waiting;
    std::map<std::size_t, std::shared_ptr<const View>> views;
    Problem problem;
    simulator.hooks.on_send = tamper;
    simulator.hooks.on_notice = [&](std::size_t host, const Notice& notice) {
        const Node& node = *simulator.node(host);
        if (const auto* elected = std::get_if<Elected>(&notice)) {
            views[host] = elected->view;
        } else if (const auto* asked = std::get_if<Asked>(&notice)) {
            simulator.act(host,
                          [&](Node& self) { self.answer(asked->id, asked->question + self.self().id); });
        } else if (const auto* gathered = std::get_if<Gathered>(&notice)) {
            waiting.erase(waiting.find(node.self().incarnation));
            std::multiset<std::string> values;
            std::multiset<std::string> wanted;
            for (const Answer& answer : gathered->answers) values.insert(answer.value);
            for (const Member& member : views[host]->members) wanted.insert("who?" + member.id);
            if (values != wanted) problem = "not one answer from each member";
        }
    };
    const std::size_t hosts = simulator.topology().ids.size();
    for (int turn = 0; turn < 5; ++turn) {
        simulator.act(random.below(hosts), [&](Node& node) {
            waiting.insert(node.self().incarnation);
            node.gather("who?");
        });
        simulator.run_for(Millis(random.below(100)));
        simulator.random_fault();
    }
    simulator.run_until_still();
    for (std::size_t host = 0; host < hosts; ++host) {
        const Node* node = simulator.node(host);
        if (node != nullptr && waiting.contains(node->self().incarnation)) return "a gather never ended";
    }
    return problem;
}

TEST(MeshGather, BringsOneAnswerFromEachMember) {
    EXPECT_EQ(first_problem(gather_under_churn, 500), "");
}

TEST(MeshGather, TheCheckCatchesALostAnswer) {
    const auto bug = spoil<Answers>([](Answers& echo) { echo.answers.pop_back(); });
    EXPECT_NE(first_problem(gather_under_churn, 50, bug), "");
}

}  // namespace
}  // namespace warren::algo::mesh
