// Seeded schedules of deliveries and faults. WARREN_SEED=n replays one and prints its trace.
#include <gtest/gtest.h>

#include <algorithm>
#include <cstdlib>

#include "warren/algo/random.h"
#include "world.h"

namespace sim {
namespace {

using warren::algo::Random;

Job random_job(Random& random) {
    Job job;
    switch (random.below(8)) {
    case 0:
        job.mode = {Mode::Kind::shared};
        break;
    case 1:
        job.mode = {Mode::Kind::slot, 2};
        break;
    case 2:
    case 3:
        job.work = Job::Work::take;
        return job;
    default:
        job.work = Job::Work::put;
    }
    if (random.one_in(6)) job.timeout = Millis(random.below(3) * 500);
    return job;
}

void inject_fault(World& world, Random& random) {
    std::size_t site = random.below(world.sites().size());
    // A holder's faults are the dangerous ones.
    for (std::size_t index = 0; index < world.sites().size(); ++index) {
        if (world.sites()[index].machine.holding() && random.one_in(2)) site = index;
    }
    switch (random.below(12)) {
    case 0:
        return world.kill(site, World::Guard::survives);
    case 1:
        return world.kill(site, World::Guard::dies);
    case 2:
        return world.freeze(site);
    case 3:
        return world.silence(site);
    case 4:
        world.silence(site);
        return world.close_at_broker(site);
    case 5:
        world.close_at_site(site);
        return;
    case 6:
        return world.restart_broker(random.next());
    case 7:
        return world.block_publishers();
    case 8:
        return world.jump_wall_clock(site, std::chrono::hours(random.one_in(2) ? 5 : -5));
    case 9:
        return world.time_out_sleep(site);
    default:
        return world.heal(site);
    }
}

/// False if nothing can happen before time passes.
bool make_a_move(World& world, Random& random) {
    const std::size_t moves = world.sites().size() * 3;
    const std::size_t first = random.below(moves);
    for (std::size_t tried = 0; tried < moves; ++tried) {
        const std::size_t site = (first + tried) % moves / 3;
        const std::size_t kind = (first + tried) % 3;
        if (kind == 0 && world.can_send(site)) return world.send(site), true;
        if (kind == 1 && world.can_receive(site)) return world.receive(site), true;
        if (kind == 2 && world.can_act(site)) return world.act(site), true;
    }
    return false;
}

void add_random_sites(World& world, Random& random) {
    for (std::uint64_t sites = 2 + random.below(3); sites > 0; --sites) {
        std::vector<Job> jobs(1 + random.below(3));
        for (Job& job : jobs) job = random_job(random);
        const Millis lease(random.one_in(2) ? 3000 : 8000);
        world.add_site({lease, lease / 10, 1 + random.below(4)}, jobs,
                       980 + static_cast<int>(random.below(41)));
    }
}

void storm_and_heal(World& world, Random& random) {
    const std::uint64_t calm = 10 + random.below(50);
    for (std::uint64_t steps = random.below(300); steps > 0 && !world.finished(); --steps) {
        if (random.one_in(calm)) inject_fault(world, random);
        if (random.one_in(40)) world.pass(Millis(random.below(700)));
        if (!make_a_move(world, random)) world.pass(world.until_timer().value_or(Millis(100)));
    }
    for (std::size_t site = 0; site < world.sites().size(); ++site) world.heal(site);
}

void storm_and_finish(World& world, Random& random) {
    storm_and_heal(world, random);
    const Millis healed = world.now();
    for (int steps = 0; !world.finished(); ++steps) {
        if (steps > 5000 || world.now() - healed > std::chrono::seconds(40)) throw Violation("no progress");
        if (!make_a_move(world, random)) world.pass(world.until_timer().value_or(Millis(1000)));
    }
}

void run_schedule(World& world, std::uint64_t seed) {
    Random random(seed);
    add_random_sites(world, random);
    storm_and_finish(world, random);
}

/// Sites with few jobs all fall silent in the end, which would hide a waiter that is served only then.
void run_schedule_beside_a_restless_site(World& world, std::uint64_t seed) {
    Random random(seed);
    world.add_site({Millis(8000), Millis(800)}, std::vector<Job>(2000));
    add_random_sites(world, random);
    storm_and_heal(world, random);
    const auto is_served = [](const World::Site& site) {
        return site.jobs.empty() || site.doing == World::Site::Doing::sleeping;
    };
    const Millis healed = world.now();
    for (int steps = 0; !std::all_of(world.sites().begin() + 1, world.sites().end(), is_served); ++steps) {
        if (steps > 100'000 || world.now() - healed > std::chrono::seconds(40)) throw Violation("starved");
        const int grants = world.counts.grants;
        if (!make_a_move(world, random)) world.pass(world.until_timer().value_or(Millis(1000)));
        if (world.counts.grants != grants) world.pass(Millis(40));
    }
}

/// Mostly entries without a commit, in quick turns: that is when states are relayed.
void run_schedule_of_a_crowd(World& world, std::uint64_t seed) {
    Random random(seed);
    for (std::uint64_t sites = 3 + random.below(4); sites > 0; --sites) {
        std::vector<Job> jobs(2 + random.below(8));
        for (Job& job : jobs) job = random.one_in(8) ? random_job(random) : Job();
        world.add_site({Millis(3000), Millis(300)}, jobs);
    }
    if (random.one_in(8)) world.make_old(0);
    for (std::uint64_t steps = random.below(500); steps > 0 && make_a_move(world, random); --steps) {
        if (random.one_in(20)) world.pass(Millis(random.below(10)));
    }
    if (random.one_in(2)) inject_fault(world, random);
    storm_and_finish(world, random);
}

/// Sites that take turns, with no fault: the messages that they get for each.
double deliveries_per_turn(std::size_t sites, Millis turn) {
    Random random(sites);
    World world;
    for (std::size_t site = 0; site < sites; ++site)
        world.add_site({Millis(30'000), Millis(3000)}, std::vector<Job>(30));
    const auto run_until = [&](std::size_t turns) {
        while (static_cast<std::size_t>(world.counts.grants) < turns) {
            const int grants = world.counts.grants;
            if (!make_a_move(world, random)) throw Violation("a hand-over waited for a timer");
            if (world.counts.grants != grants) world.pass(turn);
        }
        return world.counts.deliveries;
    };
    const int joined = run_until(5 * sites);
    return static_cast<double>(run_until(20 * sites) - joined) / static_cast<double>(15 * sites);
}

Job random_run(Random& random) {
    Job job{.purpose = Purpose(), .exit = static_cast<int>(random.below(2))};
    if (random.one_in(4)) {
        job.work = Job::Work::take;
        job.purpose->once_key = "key";
        return job;
    }
    job.purpose->keep = static_cast<Purpose::Keep>(random.below(3));
    if (random.one_in(4)) {
        job.work = Job::Work::put;
    } else {
        job.mode = {Mode::Kind::slot, 3};
    }
    if (random.one_in(6)) job.timeout = Millis(random.below(3) * 500);
    return job;
}

/// Runs that keep their slots or share a key, and an operator who steps in when nothing moves.
void run_schedule_of_runs(World& world, std::uint64_t seed) {
    Random random(seed);
    const LeaseTerms terms{Millis(3000), Millis(300), 1 + random.below(4)};
    for (std::uint64_t sites = 3 + random.below(4); sites > 0; --sites)
        world.add_site(terms, {random_run(random)}, 980 + static_cast<int>(random.below(41)));
    if (random.one_in(2)) world.add_site(terms, {{.mode = {Mode::Kind::slot, 3}}, {.work = Job::Work::put}});
    if (random.one_in(2)) world.add_site(terms, {{.work = Job::Work::revoke}, {.work = Job::Work::revoke}});
    // Left to chance, few faults would meet a holder, and fewer outlast its lease.
    const auto is_inside = [](const World::Site& site) { return site.doing == World::Site::Doing::inside; };
    for (std::uint64_t steps = random.below(200); steps > 0 && make_a_move(world, random); --steps) {
        if (std::none_of(world.sites().begin(), world.sites().end(), is_inside) || !random.one_in(4))
            continue;
        inject_fault(world, random);
        world.pass(Millis(random.below(3500)));
    }
    storm_and_heal(world, random);
    Millis helped = world.now();
    for (int steps = 0, helps = 0; !world.finished(); ++steps) {
        if (steps > 50'000 || helps > 8) throw Violation("no progress");
        if (make_a_move(world, random)) continue;
        world.pass(world.until_timer().value_or(Millis(1000)));
        if (world.now() - helped < std::chrono::seconds(25)) continue;
        if (world.finished()) break;
        if (!world.needs_operator()) throw Violation("stuck for no reason");
        helped = world.now();
        ++helps;
        for (std::size_t site = 0; site < world.sites().size(); ++site) world.time_out_sleep(site);
        world.add_site(terms, {{.work = Job::Work::revoke}});
    }
    world.check_history();
}

std::string first_violation(Bug bug, void (*schedule)(World&, std::uint64_t) = run_schedule) {
    for (std::uint64_t seed = 0; seed < 5000; ++seed) {
        World world(bug);
        try {
            schedule(world, seed);
        } catch (const Violation& violation) {
            return violation.what();
        }
    }
    return "none";
}

/// Fails the test at the first violation. Returns what happened, unless it failed or replayed one seed.
std::optional<World::Counts> run_seeds(void (*schedule)(World&, std::uint64_t), std::uint64_t usual_count) {
    const char* only = std::getenv("WARREN_SEED");
    const char* many = std::getenv("WARREN_SEEDS");
    const std::uint64_t first = only ? std::stoull(only) : 0;
    const std::uint64_t count = only ? 1 : many ? std::stoull(many) : usual_count;
    World::Counts total;
    for (std::uint64_t seed = first; seed < first + count; ++seed) {
        World world;
        if (only) world.trace.emplace();
        try {
            schedule(world, seed);
        } catch (const Violation& violation) {
            ADD_FAILURE() << world.trace.value_or("") << violation.what() << " with WARREN_SEED=" << seed;
            return std::nullopt;
        }
        total.grants += world.counts.grants;
        total.losses += world.counts.losses;
        total.evictions += world.counts.evictions;
        total.wakeups += world.counts.wakeups;
        total.refusals += world.counts.refusals;
        total.kept += world.counts.kept;
        total.revoked += world.counts.revoked;
        total.directed += world.counts.directed;
    }
    return only ? std::nullopt : std::optional(total);
}

TEST(LockSchedules, AreSafeAndServeEveryLiveWaiter) {
    const std::optional<World::Counts> total = run_seeds(run_schedule, 10'000);
    if (!total) return;
    EXPECT_GT(total->grants, 40'000);
    for (const int seen : {total->losses, total->evictions, total->wakeups, total->refusals})
        EXPECT_GT(seen, 500);
}

TEST(LockSchedules, ARestlessSiteStarvesNobody) {
    run_seeds(run_schedule_beside_a_restless_site, 3000);
}

TEST(LockSchedules, KeepSlotsNumberThemAndRecordEveryRun) {
    const std::optional<World::Counts> total = run_seeds(run_schedule_of_runs, 3000);
    if (!total) return;
    for (const int seen : {total->kept, total->revoked, total->losses, total->evictions})
        EXPECT_GT(seen, 300);
}

TEST(LockSchedules, ACrowdThatRelaysIsSafeAndServed) {
    const std::optional<World::Counts> total = run_seeds(run_schedule_of_a_crowd, 1500);
    if (!total) return;
    EXPECT_GT(total->directed, 10'000);
    EXPECT_GT(total->evictions, 100);
}

TEST(LockSchedules, AHandOverCostsNoMoreMessagesInALargerCrowd) {
    for (const std::size_t sites : {4, 16, 64}) {
        EXPECT_LT(deliveries_per_turn(sites, Millis(1)), 5) << sites << " sites";
        // So slow that waiters probe each other.
        EXPECT_LT(deliveries_per_turn(sites, Millis(8)), 14) << sites << " sites";
    }
}

TEST(LockSchedules, CatchPlantedBugs) {
    EXPECT_NE(first_violation(Bug::relayed_requests_dropped, run_schedule_of_a_crowd), "none");
    EXPECT_NE(first_violation(Bug::kept_ignored, run_schedule_of_runs), "none");
    EXPECT_EQ(first_violation(Bug::slots_unheard, run_schedule_of_runs), "one slot twice");
    EXPECT_EQ(first_violation(Bug::once_keys_unheard, run_schedule_of_runs), "one key runs twice");
    EXPECT_EQ(first_violation(Bug::grants_dropped, run_schedule_of_runs), "a run is not in the history");
    EXPECT_EQ(first_violation(Bug::early_eviction), "two holders");
    EXPECT_EQ(first_violation(Bug::leases_ignored), "two holders");
    EXPECT_NE(first_violation(Bug::no_greeting), "none");
    EXPECT_EQ(first_violation(Bug::tokens_forgotten), "the token did not grow");
    EXPECT_TRUE(first_violation(Bug::commits_dropped).starts_with("wrong data"));
    EXPECT_EQ(first_violation(Bug::no_signals), "no progress");
}

}  // namespace
}  // namespace sim
