#include "warren/algo/chat/causal_broadcast.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <functional>
#include <string>

#include "world.h"

namespace warren::sim {
namespace {

using algo::CausalBroadcast;

struct Settings {
    CausalBroadcast::Limits limits;
    std::size_t history = 100'000;
    bool durable = false;
};

struct PagedLog : CausalBroadcast::Log {
    using Index = CausalBroadcast::Index;
    using UpdatePtr = CausalBroadcast::UpdatePtr;

    explicit PagedLog(const Settings& settings) : settings(settings) {}

    Index begin() const override { return first; }
    Index end() const override { return updates.size(); }
    std::vector<UpdatePtr> read_page(Index from) const override {
        EXPECT_GE(from, first);
        read += std::min<Index>(end() - from, 3);
        return {updates.begin() + from, updates.begin() + std::min(end(), from + 3)};
    }
    Index seek(const CausalBroadcast::Counts& counts) const override {
        const auto is_beyond = [&](const UpdatePtr& update) {
            return counts.contains(update->origin) && update->mark.count > counts.at(update->origin);
        };
        return std::find_if(updates.begin() + first, updates.end(), is_beyond) - updates.begin();
    }
    bool is_durable() const override { return settings.durable; }
    bool is_overfull() const override { return end() - first > settings.history; }
    void append(const UpdatePtr& update) override { updates.push_back(update); }
    UpdatePtr drop_oldest() override { return updates[first++]; }

    Settings settings;
    std::vector<UpdatePtr> updates;
    Index first = 0;
    mutable Index read = 0;
};

/// Nodes that talk while links and nodes come and go. It checks each delivery against what the
/// sender had really delivered, not against the clocks under test.
struct Gossip {
    /// What outlives a crash.
    struct Disk {
        PagedLog log;
        CausalBroadcast::Summary summary;
        std::set<int> delivered;
        std::uint64_t missed = 0;
    };
    struct Node {
        Node(Id id, const Disk& disk)
            : disk(disk),
              log(disk.log),
              broadcast(id, log.settings.limits, log, disk.summary),
              delivered(disk.delivered),
              missed(disk.missed) {}

        Disk disk;
        PagedLog log;
        CausalBroadcast broadcast;
        std::set<int> delivered;
        std::uint64_t missed;
        std::vector<int> said;
    };

    Gossip(std::uint64_t seed, const Settings& settings) : random(seed), settings(settings) {}

    Id add() { return start({PagedLog(settings)}); }

    Id start(const Disk& disk) {
        ++last_id;
        nodes.try_emplace(last_id, last_id, disk);
        return last_id;
    }

    Id restart(Id victim) {
        Disk disk = nodes.at(victim).disk;
        tamper_with_disk(disk);
        kill(victim);
        return start(disk);
    }

    void sync(Id id) {
        Node& node = nodes.at(id);
        node.disk = {node.log, node.broadcast.summary(), node.delivered, node.missed};
        node.broadcast.persisted();
        flush(id);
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
        node.said.push_back(number);
        node.broadcast.broadcast(std::to_string(number), ++now + id % 3 * 50);  // Wall clocks differ.
        flush(id);
    }

    void flush(Id id) {
        Node& node = nodes.at(id);
        if (!settings.durable || confirms_early) node.broadcast.persisted();
        for (auto& [to, packet] : node.broadcast.flush()) {
            tamper(packet);
            wires.send(id, to, std::move(packet));
        }
        if (settings.durable)
            accepted.insert(node.said.begin(), node.said.begin() + node.broadcast.accepted());
    }

    bool step() {
        const auto arrival = wires.next(random, order);
        if (!arrival) return false;
        Node& node = nodes.at(arrival->to);
        const auto result = node.broadcast.receive(arrival->from, arrival->message);
        node.missed += result.gap.updates;
        for (const auto& [index, update] : result.delivered) {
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
        do {
            while (step()) {
            }
            for (auto& [id, node] : nodes) {
                if (settings.durable) sync(id);
            }
        } while (step());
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
            } else if (dice < 26 && !settings.durable) {
                kill(a);
                add();
            } else if (dice < 28 && settings.durable) {
                restart(a);
            } else if (dice < 45 && settings.durable) {
                sync(a);
            } else {
                step();
            }
        }
        if (settings.durable) {
            for (int count = 0; count < 5; ++count) restart(nodes.begin()->first);
            add();
        }
        for (auto node = std::next(nodes.begin()); node != nodes.end(); ++node) {
            link(std::prev(node)->first, node->first);
        }
        settle();
        std::set<int> all;
        for (const auto& [id, node] : nodes) all.insert(node.delivered.begin(), node.delivered.end());
        if (!std::includes(all.begin(), all.end(), accepted.begin(), accepted.end()))
            fault = "an accepted update is lost";
        for (const auto& [id, node] : nodes) {
            if (node.delivered != all && node.missed == 0) fault = "missing without a gap";
            if (node.missed != 0 && settings.history > causes.size()) fault = "a gap within the history";
            if (!node.broadcast.settled()) fault = "never settles";
        }
        return fault;
    }

    algo::Random random;
    Settings settings;
    bool confirms_early = false;
    std::function<void(Disk&)> tamper_with_disk = [](auto&) {};
    std::set<int> accepted;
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
        Gossip gossip(seed, {{.window_bytes = seed % 2 == 0 ? 400U : 100'000U}});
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

TEST(CausalBroadcast, WhatWasAcceptedOutlivesACrashOfEveryNodeAndReachesANewOne) {
    for (std::uint64_t seed = 0; seed < 200; ++seed) {
        Gossip gossip(seed, {.limits = {.window_bytes = seed % 2 == 0 ? 400U : 100'000U}, .durable = true});
        gossip.order = seed % 3 == 0 ? Order::any : Order::fifo;
        ASSERT_EQ(gossip.run(), "") << "seed " << seed;
        ASSERT_FALSE(gossip.accepted.empty()) << "seed " << seed;
    }
}

TEST(CausalBroadcast, TheSimulatorCatchesAnEarlyConfirmationAndALostFrontier) {
    std::set<std::string> faults;
    for (std::uint64_t seed = 0; seed < 400 && faults.size() < 3; ++seed) {
        Gossip gossip(seed, {.durable = true});
        gossip.order = Order::any;
        gossip.confirms_early = seed % 2 == 0;
        if (!gossip.confirms_early)
            gossip.tamper_with_disk = [](auto& disk) { disk.summary.frontier.clear(); };
        faults.insert(gossip.run());
    }
    EXPECT_EQ(faults,
              (std::set<std::string>{"", "an accepted update is lost", "an answer before its question"}));
}

TEST(CausalBroadcast, ANeighbourThatIsCatchingUpHoldsNobodyBackAndOneThatIsNotCostsNoReading) {
    Gossip gossip(1, {.limits = {.window_bytes = 400, .lag_bytes = 1000}, .durable = true});
    const Id a = gossip.add(), b = gossip.add();
    for (int count = 0; count < 100; ++count) gossip.say(a);
    gossip.link(a, b);
    while (gossip.step()) {
    }
    gossip.say(a);
    gossip.sync(a);
    EXPECT_FALSE(gossip.nodes.at(a).broadcast.congested());
    EXPECT_EQ(gossip.nodes.at(a).broadcast.accepted(), 101U);
    gossip.settle();
    const Id again = gossip.restart(b);
    gossip.nodes.at(a).log.read = 0;
    gossip.say(a);
    gossip.link(a, again);
    gossip.settle();
    EXPECT_EQ(gossip.nodes.at(again).delivered.size(), 102U);
    EXPECT_EQ(gossip.nodes.at(a).log.read, 1U);
}

TEST(CausalBroadcast, ManyRestartsGrowNeitherTheClockNorAnUpdateWithoutBound) {
    Gossip gossip(1, {.limits = {.origins = 4, .clock_entries = 20}, .durable = true});
    Id id = gossip.add();
    for (int run = 0; run < 50; ++run) {
        id = gossip.restart(id);
        gossip.say(id);
        gossip.sync(id);
    }
    const auto& node = gossip.nodes.at(id);
    EXPECT_EQ(node.broadcast.clock().size(), 20U);
    EXPECT_EQ(node.log.updates.back()->after.size(), 1U);
}

TEST(CausalBroadcast, ATinyHistoryReportsEveryLoss) {
    for (std::uint64_t seed = 0; seed < 150; ++seed) {
        Gossip gossip(seed, {.history = 4, .durable = seed % 2 == 0});
        ASSERT_EQ(gossip.run(), "") << "seed " << seed;
    }
}

TEST(CausalBroadcast, AForgottenOriginIsNeverDeliveredAgain) {
    for (std::uint64_t seed = 0; seed < 150; ++seed) {
        Gossip gossip(seed, {.limits = {.origins = seed % 3}, .history = 4});
        gossip.run();
        ASSERT_EQ(gossip.repeats, 0) << "seed " << seed;
    }
}

TEST(CausalBroadcast, AGapCountsWhatLeftTheHistoryAndReachesThoseBehind) {
    Gossip gossip(1, {.history = 3});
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
    Gossip gossip(1, {.limits = {.origins = 8}, .history = 10});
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
    EXPECT_EQ(node.log.end() - node.log.begin(), 10U);
    EXPECT_EQ(node.broadcast.clock().size(), 18U);
}

TEST(CausalBroadcast, AnUpdateIsAcceptedOnceASecondNodeHoldsIt) {
    Gossip gossip(1, {{.lag_bytes = 1}});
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
