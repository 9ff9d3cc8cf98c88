#include "warren/algo/chat/causal_broadcast.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <functional>
#include <string>

#include "world.h"

namespace warren::sim {
namespace {

using algo::CausalBroadcast;

/// Nodes that talk while links and nodes come and go. It checks each delivery against what the
/// sender had really delivered, not against the clocks under test.
struct Gossip {
    struct Node {
        CausalBroadcast broadcast;
        std::set<int> delivered;
        std::uint64_t missed = 0;
    };

    Gossip(std::uint64_t seed, CausalBroadcast::Limits limits) : random(seed), limits(limits) {}

    Id add() {
        ++last_id;
        nodes.emplace(last_id, Node{{last_id, limits}});
        return last_id;
    }

    void link(Id a, Id b) {
        if (a == b || !links.insert(std::minmax(a, b)).second) return;
        nodes.at(a).broadcast.link_up(b);
        nodes.at(b).broadcast.link_up(a);
        flush(a);
        flush(b);
    }

    void unlink(Id a, Id b) {
        links.erase(std::minmax(a, b));
        wires.cut(a, b);
        nodes.at(a).broadcast.link_down(b);
        nodes.at(b).broadcast.link_down(a);
    }

    void kill(Id victim) {
        for (const auto& [id, node] : nodes) unlink(victim, id);
        nodes.erase(victim);
    }

    void say(Id id) {
        Node& node = nodes.at(id);
        const int number = static_cast<int>(causes.size());
        causes.push_back(node.delivered);
        node.delivered.insert(number);
        node.broadcast.broadcast(std::to_string(number), ++now + id % 3 * 50);  // Wall clocks differ.
        flush(id);
    }

    void flush(Id id) {
        for (auto& [to, packet] : nodes.at(id).broadcast.flush()) {
            tamper(packet);
            wires.send(id, to, std::move(packet));
        }
    }

    bool step() {
        const auto arrival = wires.next(random, order);
        if (!arrival) return false;
        Node& node = nodes.at(arrival->to);
        const auto result = node.broadcast.receive(arrival->from, arrival->message);
        node.missed += result.gap.updates;
        for (const auto& update : result.delivered) {
            const int number = std::stoi(update->payload);
            const auto& before = causes[number];
            if (!node.delivered.insert(number).second) fault = "delivered twice", ++repeats;
            if (node.missed == 0 &&
                !std::includes(node.delivered.begin(), node.delivered.end(), before.begin(), before.end())) {
                fault = "an answer before its question";
            }
        }
        flush(arrival->to);
        return true;
    }

    void settle() {
        while (step()) {
        }
    }

    std::string run() {
        for (int count = 0; count < 5; ++count) add();
        for (int turn = 0; turn < 400; ++turn) {
            const Id a = pick(random, nodes)->first;
            const Id b = pick(random, nodes)->first;
            const auto dice = random.below(100);
            if (dice < 12) {
                say(a);
            } else if (dice < 19) {
                link(a, b);
            } else if (dice < 24) {
                unlink(a, b);
            } else if (dice < 26) {
                kill(a);
                add();
            } else {
                step();
            }
        }
        for (auto node = std::next(nodes.begin()); node != nodes.end(); ++node) {
            link(std::prev(node)->first, node->first);
        }
        settle();
        std::set<int> all;
        for (const auto& [id, node] : nodes) all.insert(node.delivered.begin(), node.delivered.end());
        for (const auto& [id, node] : nodes) {
            if (node.delivered != all && node.missed == 0) fault = "missing without a gap";
            if (node.missed != 0 && limits.history_updates > causes.size())
                fault = "a gap within the history";
            if (!node.broadcast.settled()) fault = "never settles";
        }
        return fault;
    }

    algo::Random random;
    CausalBroadcast::Limits limits;
    Order order = Order::fifo;
    std::function<void(CausalBroadcast::Packet&)> tamper = [](auto&) {};
    std::map<Id, Node> nodes;
    std::set<std::pair<Id, Id>> links;
    Wires<CausalBroadcast::Packet> wires;
    std::vector<std::set<int>> causes;
    Id last_id = 0;
    std::uint64_t now = 0;
    int repeats = 0;
    std::string fault;
};

TEST(CausalBroadcast, DeliversOnceAndInOrderWhileTheTopologyChanges) {
    for (std::uint64_t seed = 0; seed < 300; ++seed) {
        Gossip gossip(seed, {.window_bytes = seed % 2 == 0 ? 400U : 100'000U});
        gossip.order = seed % 3 == 0 ? Order::any : Order::fifo;
        ASSERT_EQ(gossip.run(), "") << "seed " << seed;
    }
}

TEST(CausalBroadcast, WithoutItsVectorClocksTheSimulatorCatchesIt) {
    bool caught = false;
    for (std::uint64_t seed = 0; seed < 100 && !caught; ++seed) {
        Gossip gossip(seed, {});
        gossip.order = Order::any;
        gossip.tamper = [](CausalBroadcast::Packet& packet) {
            for (auto& update : packet.updates) {
                auto bare = std::make_shared<CausalBroadcast::Update>(*update);
                std::erase_if(bare->after, [&](const auto& entry) { return entry.first != bare->origin; });
                update = bare;
            }
        };
        caught = gossip.run() == "an answer before its question";
    }
    EXPECT_TRUE(caught);
}

TEST(CausalBroadcast, ATinyHistoryReportsEveryLoss) {
    for (std::uint64_t seed = 0; seed < 150; ++seed) {
        Gossip gossip(seed, {.history_updates = 4});
        ASSERT_EQ(gossip.run(), "") << "seed " << seed;
    }
}

TEST(CausalBroadcast, AForgottenOriginIsNeverDeliveredAgain) {
    for (std::uint64_t seed = 0; seed < 150; ++seed) {
        Gossip gossip(seed, {.history_updates = 4, .origins = seed % 3});
        gossip.run();
        ASSERT_EQ(gossip.repeats, 0) << "seed " << seed;
    }
}

TEST(CausalBroadcast, AGapCountsWhatLeftTheHistoryAndReachesThoseBehind) {
    Gossip gossip(1, {.history_updates = 3});
    const Id a = gossip.add(), b = gossip.add(), c = gossip.add();
    gossip.link(b, c);
    gossip.settle();
    for (int count = 0; count < 10; ++count) gossip.say(a);
    gossip.link(a, b);
    gossip.settle();
    EXPECT_EQ(gossip.nodes.at(c).missed, 7U);
    EXPECT_EQ(gossip.nodes.at(c).delivered, (std::set{7, 8, 9}));
}

TEST(CausalBroadcast, ClockAndHistoryStayBoundedAsNodesComeAndGo) {
    Gossip gossip(1, {.history_updates = 10, .origins = 8});
    const Id hub = gossip.add();
    for (int count = 0; count < 200; ++count) {
        const Id visitor = gossip.add();
        gossip.link(hub, visitor);
        gossip.settle();
        gossip.say(visitor);
        gossip.settle();
        gossip.kill(visitor);
    }
    const auto& node = gossip.nodes.at(hub);
    EXPECT_EQ(node.delivered.size(), 200U);
    EXPECT_EQ(node.broadcast.history().size(), 10U);
    EXPECT_EQ(node.broadcast.clock().size(), 18U);
}

TEST(CausalBroadcast, AnUpdateIsAcceptedOnceASecondNodeHoldsIt) {
    Gossip gossip(1, {.lag_bytes = 1});
    const Id a = gossip.add(), b = gossip.add();
    auto& broadcast = gossip.nodes.at(a).broadcast;
    gossip.say(a);
    EXPECT_EQ(broadcast.accepted(), 1U);
    gossip.link(a, b);
    gossip.settle();
    gossip.say(a);
    EXPECT_EQ(broadcast.accepted(), 1U);
    gossip.settle();
    EXPECT_EQ(broadcast.accepted(), 2U);
    broadcast.broadcast("unsent", 0);
    EXPECT_TRUE(broadcast.congested());
}

}  // namespace
}  // namespace warren::sim
