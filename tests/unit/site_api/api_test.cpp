// The installed API against a real broker. monitors.bats runs it, with AMQP_URL and WARREN_GROUP set.
#include <gtest/gtest.h>
#include <warren/site/monitor.h>

#include <thread>

namespace warren {
namespace {

using namespace std::chrono_literals;

void in_threads(int count, const std::function<void(int)>& work) {
    std::vector<std::jthread> threads;
    threads.reserve(static_cast<std::size_t>(count));
    for (int index = 0; index < count; ++index) threads.emplace_back(work, index);
}

TEST(Api, ThreadsOfTwoSitesLoseNoIncrement) {
    std::array<Site, 2> sites;
    std::array<Monitor<int>, 2> counters{Monitor<int>(sites[0], "count"), Monitor<int>(sites[1], "count")};
    in_threads(6, [&](int index) {
        for (int round = 0; round < 20; ++round) counters.at(index % 2)([](int& count) { ++count; });
    });
    EXPECT_EQ(counters[0]([](int count) { return count; }), 120);
}

TEST(Api, ThreadsOfOneSiteWakeEachOther) {
    Site site;
    Mutex mutex(site, "turns");
    Condition changed(mutex, "changed");
    SharedList<int> turns(mutex, "turns");
    in_threads(4, [&](int index) {
        std::unique_lock lock(mutex);
        changed.wait(lock, [&] { return static_cast<int>(turns.size()) == 3 - index; });
        turns.push_back(index);
        changed.notify_all();
    });
    const std::lock_guard lock(mutex);
    EXPECT_EQ(turns.items(), (std::vector{3, 2, 1, 0}));
    const std::uint64_t token = mutex.token();
    EXPECT_FALSE(changed.wait_for(10ms, [] { return false; }));
    EXPECT_GT(mutex.token(), token);
}

TEST(Api, AMutexBelongsToOneThread) {
    Site site;
    Site other;
    Mutex mutex(site, "owned");
    SharedMap<int, std::string> names(mutex, "names");
    EXPECT_THROW(names.set(1, "one"), Error);
    const std::lock_guard outer(mutex);
    const std::unique_lock inner(mutex, std::try_to_lock);
    EXPECT_TRUE(inner.owns_lock());
    names.set(1, "one");
    EXPECT_EQ(names.items(), (std::map<int, std::string>{{1, "one"}}));
    in_threads(1, [&](int) {
        EXPECT_FALSE(mutex.try_lock_for(20ms));
        EXPECT_FALSE(Mutex(other, "owned").try_lock());
        EXPECT_THROW(static_cast<void>(names.get(1)), Error);
    });
}

TEST(Api, ACallThatThrowsChangesNothing) {
    Site site;
    Monitor<std::vector<std::string>> words(site, "words");
    words->push_back("kept");
    const auto spoil = [](std::vector<std::string>& all) {
        all.clear();
        throw std::range_error("no");
    };
    EXPECT_THROW(words(spoil), std::range_error);
    EXPECT_EQ(words->size(), 1U);
}

using List = std::vector<int>;

List value_of(Monitor<List>& monitor) {
    return monitor([](const List& list) { return list; });
}

TEST(Api, NestedCallsAndWaitsLoseNoUpdate) {
    std::array<Site, 2> sites;
    Monitor<List> a(sites[0], "nested");
    Monitor<List> b(sites[1], "nested");
    Condition at_a(a.mutex(), "turn");
    Condition at_b(b.mutex(), "turn");
    a([&](List& list) {
        list.push_back(1);
        a->push_back(2);
    });
    const std::jthread other([&] {
        const auto has_three = [](const List& list) { return list.size() == 3; };
        b.when(at_b, has_three, [&](List& list) {
            list.push_back(4);
            at_b.notify_all();
        });
    });
    a([&](List& list) {
        list.push_back(3);
        at_a.notify_all();
        EXPECT_TRUE(at_a.wait_for(30s, [&] { return list.size() == 4; }));
        list.push_back(5);
    });
    EXPECT_EQ(value_of(b), (List{1, 2, 3, 4, 5}));
}

TEST(Api, ANestedCallThatThrowsUndoesOnlyItself) {
    Site site;
    Monitor<List> outer(site, "undone");
    Monitor<List> inner(site, "undone");
    const auto spoil = [](List& list) {
        list.clear();
        throw std::range_error("no");
    };
    outer([&](List& list) {
        list.push_back(1);
        EXPECT_THROW(inner(spoil), std::range_error);
        inner->push_back(list.front() + 1);
    });
    const auto nest_and_spoil = [&](List& list) {
        inner->push_back(3);
        spoil(list);
    };
    EXPECT_THROW(outer(nest_and_spoil), std::range_error);
    EXPECT_EQ(value_of(outer), (List{1, 2}));
}

TEST(Api, AChangeBehindACallsBackIsAnError) {
    Site site;
    Monitor<List> monitor(site, "clash");
    SharedList<int> same(monitor.mutex(), "value");
    const auto change_twice = [&](List& list) {
        list.push_back(1);
        same.push_back(2);
    };
    EXPECT_THROW(monitor(change_twice), Error);
}

TEST(Api, BadSettingsAreErrors) {
    EXPECT_THROW(Site({.url = "nonsense"}), Error);
    EXPECT_THROW(Site({.lease = 1ms}), Error);
    Site site;
    EXPECT_THROW(Mutex(site, "").lock(), Error);
}

TEST(Api, ALostLockIsAnException) {
    Site site({.url = std::getenv("PROXY_URL"), .lease = 3s});
    Mutex mutex(site, "lost");
    Mutex unwatched(site, "unwatched");
    SharedList<int> items(mutex, "items");
    const auto hold_until_lost = [&] {
        const std::lock_guard first(unwatched);
        const std::lock_guard second(mutex);
        items.push_back(1);
        std::puts("holding");
        std::fflush(stdout);
        try {
            while (mutex.token() > 0) std::this_thread::sleep_for(20ms);
        } catch (const LockLost&) {
            std::this_thread::sleep_for(1s);  // The two leases are renewed at most 0.5 s apart.
            throw;
        }
    };
    EXPECT_THROW(hold_until_lost(), LockLost);
    EXPECT_THROW(unwatched.lock(), LockLost);
    std::puts("unwound");
    std::fflush(stdout);
    const std::scoped_lock both(mutex);
    EXPECT_TRUE(items.empty());
}

}  // namespace
}  // namespace warren
