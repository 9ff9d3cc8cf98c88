// Every schedule of three sites, within these bounds: a site's turn handles all that has reached it and
// the broker acts on what it sends at once; time passes only when no site can move; one fault.
#include <gtest/gtest.h>

#include <functional>
#include <unordered_set>

#include "world.h"

namespace sim {
namespace {

using Fault = std::function<void(World&)>;
constexpr LeaseTerms search_terms{Millis(3000), Millis(300)};

void send_all(World& world) {
    for (std::size_t site = 0; site < world.sites().size(); ++site) {
        while (world.can_send(site)) world.send(site);
    }
}

/// Handles frames until there are none, its dealings with the ledger included.
void take_turn(World& world, std::size_t site) {
    while (world.can_receive(site)) {
        world.receive(site);
        send_all(world);
    }
}

void settle(World& world) {
    for (bool moved = true; moved;) {
        moved = false;
        send_all(world);
        for (std::size_t site = 0; site < world.sites().size(); ++site) {
            moved |= world.can_receive(site);
            take_turn(world, site);
        }
    }
}

class Search {
public:
    explicit Search(std::vector<Fault> faults) : faults_(std::move(faults)) {}

    std::size_t run(const World& start) {
        transaction(start, !faults_.empty());
        return seen_.size();
    }

private:
    void follow(World world, bool may_fail, const Fault& move) {
        move(world);
        send_all(world);
        transaction(world, may_fail);
    }

    void transaction(const World& world, bool may_fail) {
        if (!seen_.insert(world.digest() + (may_fail ? 1 : 0)).second || world.finished()) return;
        if (world.now() > 4 * search_terms.lease) throw Violation("no progress");
        bool can_move = false;
        std::optional<std::size_t> stalled;
        for (std::size_t site = 0; site < world.sites().size(); ++site) {
            if (world.can_receive(site)) follow(world, may_fail, [&](World& next) { take_turn(next, site); });
            if (world.can_act(site)) follow(world, may_fail, [&](World& next) { next.act(site); });
            can_move |= world.can_receive(site) || world.can_act(site);
            if (world.sites()[site].frozen || world.sites()[site].silent) stalled = site;
        }
        for (const Fault& fault : faults_) {
            if (may_fail) follow(world, false, fault);
        }
        if (can_move) return;
        if (stalled) follow(world, may_fail, [&](World& next) { next.heal(*stalled); });
        if (stalled && world.now() > 2 * search_terms.lease) return;
        follow(world, may_fail,
               [](World& next) { next.pass(next.until_timer().value_or(search_terms.lease)); });
    }

    std::vector<Fault> faults_;
    std::unordered_set<std::uint64_t> seen_;
};

World three_sites(Job::Work second = Job::Work::put, Bug bug = Bug::none) {
    World world(bug);
    for (const Job::Work work : {Job::Work::put, second, Job::Work::put})
        world.add_site(search_terms, {{work}});
    return world;
}

/// The first site holds, the second waits, and the third is yet to come.
World holder_waiter_newcomer(Bug bug = Bug::none) {
    World world = three_sites(Job::Work::put, bug);
    for (const std::size_t site : {0, 1}) {
        world.act(site);
        settle(world);
    }
    return world;
}

std::vector<Fault> faults_of(std::size_t site) {
    return {[=](World& world) { world.kill(site, World::Guard::survives); },
            [=](World& world) { world.kill(site, World::Guard::dies); },
            [=](World& world) { world.freeze(site); },
            [=](World& world) {
                world.silence(site);
                world.close_at_broker(site);
            }};
}

void expect_sound(const World& start, std::vector<Fault> faults) {
    try {
        const std::size_t states = Search(std::move(faults)).run(start);
        EXPECT_GT(states, 100U);
        testing::Test::RecordProperty("states", std::to_string(states));
    } catch (const Violation& violation) {
        FAIL() << violation.what();
    }
}

TEST(LockSearch, ThreeSitesJoinEnterAndLeave) {
    expect_sound(three_sites(), {});
}

TEST(LockSearch, TheHolderFailsAtAnyPoint) {
    expect_sound(holder_waiter_newcomer(), faults_of(0));
}

TEST(LockSearch, TheWaiterFailsAtAnyPoint) {
    expect_sound(holder_waiter_newcomer(), faults_of(1));
}

TEST(LockSearch, AllReconnectAfterTheBrokerRestarts) {
    // Right at the start only: three reconnections at any point make ten times as many states.
    World world = holder_waiter_newcomer();
    world.restart_broker(~std::uint64_t{0});
    expect_sound(world, {});
}

TEST(LockSearch, ASignalOutlivesTheLongestSleeper) {
    World world;
    for (const auto work : {Job::Work::take, Job::Work::take, Job::Work::put})
        world.add_site(search_terms, {{work}});
    for (const std::size_t site : {0, 0, 1, 1}) {
        world.act(site);
        settle(world);
    }
    std::vector<Fault> faults = faults_of(0);
    faults.emplace_back([](World& each) { each.time_out_sleep(0); });
    expect_sound(world, faults);
}

TEST(LockSearch, CatchesAPlantedBug) {
    EXPECT_THROW(Search(faults_of(0)).run(holder_waiter_newcomer(Bug::early_eviction)), Violation);
}

}  // namespace
}  // namespace sim
