// The history, in memory and in a file, and the replays that read it.
#include <gtest/gtest.h>
#include <sys/resource.h>

#include <csignal>
#include <filesystem>

#include "client/cursor.h"
#include "state/codec.h"
#include "state/replay.h"
#include "state/times.h"
#include "warren/algo/random.h"
#include "warren/io/base/bytes.h"

namespace warren::chat {
namespace {

namespace fs = std::filesystem;
using Texts = std::vector<std::string>;

/// A history with the broadcast that fills it, under a clock that the test sets.
struct ServerRun {
    ServerRun(const std::string& path, History::Retention retention, Origin self, const Stamp& now)
        : history(path, retention, [&now] { return now; }),
          broadcast(self, {}, history, history.take_summary()) {}

    History history;
    algo::CausalBroadcast broadcast;
};

struct Stored : testing::Test {
    Stored() { fs::create_directory(folder); }
    ~Stored() override { fs::remove_all(folder); }

    void start(History::Retention retention = {}) {
        run.reset();
        run.emplace(path, retention, ++origin, now);
    }
    bool say(std::uint64_t number, const std::string& room = "#alerts", SessionId recipient = 0) {
        now += stamps_per_second;
        const Message message{{7, "cron"}, number, room, recipient, std::to_string(number) + padding,
                              {},          now};
        return run->history.add_message(run->broadcast.broadcast(encode_payload(message), now).index,
                                        message);
    }
    void save() {
        run->broadcast.flush();
        run->history.save(run->broadcast.summary());
    }
    Texts replay(RoomReplay::Request request = {}) {
        request.room = "#Alerts";
        RoomReplay room(run->history, run->broadcast, request);
        Texts texts(room.missed() == 0 ? 0 : 1, "gap");
        while (room.tell_page(
            [&](const Event& event) { texts.push_back(std::get<Message>(event.what).text); })) {
        }
        return texts;
    }
    std::string refusal() {
        try {
            start();
        } catch (const io::Failure& failure) {
            return failure.what();
        }
        return "none";
    }

    std::string folder = testing::TempDir() + "history-" + io::random_hex(8);
    std::string path = folder + "/a.history";
    std::string padding;
    Stamp now = 1'000 * stamps_per_second;
    Origin origin = 0;
    std::optional<ServerRun> run;
};

TEST_F(Stored, EveryReplayAgreesWithAListWhereverTheEntriesAre) {
    for (const std::string& where : {std::string(), std::string(path)}) {
        path = where;
        start();
        algo::Random random(18);
        std::uint64_t other = 10'000;
        Texts all;
        std::vector<std::pair<Stamp, VectorClock>> before;
        for (std::uint64_t number = 1; number <= 1500; ++number) {
            const auto dice = random.below(400);
            if (dice < 8) save();
            if (dice == 0 && !path.empty()) start();
            if (dice % 4 == 1) ASSERT_TRUE(say(++other, "#other"));
            if (dice % 8 == 2) ASSERT_TRUE(say(++other, "#alerts", 9));
            if (dice % 8 == 3 && number > 1) ASSERT_FALSE(say(1 + random.below(number - 1)));
            before.emplace_back(now + 1, run->broadcast.clock());
            ASSERT_TRUE(say(number));
            all.push_back(std::to_string(number));
        }
        EXPECT_EQ(replay(), all);
        for (const std::size_t skipped : {1U, 700U, 1499U}) {
            const Texts rest(all.begin() + static_cast<std::ptrdiff_t>(skipped), all.end());
            EXPECT_EQ(replay({.since = before[skipped].first}), rest);
            EXPECT_EQ(replay({.last = rest.size()}), rest);
            EXPECT_EQ(replay({.seen = before[skipped].second}), rest);
        }
        EXPECT_EQ(replay({.last = 0}), Texts{});
    }
}

TEST_F(Stored, RetentionByAgeIsAGapOnlyToThoseWhoLoseAMessage) {
    start({.age = std::chrono::seconds(100)});
    say(1);
    const VectorClock one = run->broadcast.clock();
    say(2);
    const VectorClock two = run->broadcast.clock();
    say(3, "bob", 9);
    now += 200 * stamps_per_second;
    say(4);
    save();
    start();
    EXPECT_EQ(replay(), Texts{"4"});
    EXPECT_EQ(replay({.seen = one}), (Texts{"gap", "4"}));
    EXPECT_EQ(replay({.seen = two}), Texts{"4"});
    EXPECT_EQ(replay({.since = 1}), (Texts{"gap", "4"}));
    EXPECT_EQ(replay({.since = now - 10}), Texts{"4"});
    EXPECT_EQ(replay({.seen = {{99, {5, now}}}}), (Texts{"gap", "4"}));
}

TEST_F(Stored, RetentionBySizeBoundsTheFileAndAShorterOneShrinksIt) {
    padding.assign(20'000, ' ');
    start({.bytes = 12'000'000});
    for (std::uint64_t number = 1; number <= 1000; ++number) {
        say(number);
        if (number % 100 == 0) save();
    }
    start({.bytes = 100'000});
    EXPECT_LT(fs::file_size(path), 14'000'000U);
    for (std::uint64_t number = 1001; number <= 1003; ++number) {
        say(number);
        save();
    }
    EXPECT_EQ(replay().size(), 4U);
    run.reset();
    EXPECT_LT(fs::file_size(path), 5'000'000U);
}

TEST_F(Stored, AReaderOfOneCopyOfAMessageIsNotGivenTheOther) {
    start();
    say(1);
    save();
    start();
    say(1);
    const VectorClock elsewhere{{origin, run->broadcast.clock().at(origin)}};
    say(2);
    EXPECT_EQ(replay({.seen = elsewhere}), Texts{"2"});
    save();
    EXPECT_EQ(replay({.seen = elsewhere}), Texts{"2"});

    Cursor cursor;
    EXPECT_TRUE(cursor.take({{7}, 1}, 1, 1));
    EXPECT_FALSE(cursor.take({{7}, 1}, 2, 1));
}

TEST_F(Stored, ATornTailCostsOnlyItsOwnTransactions) {
    start();
    std::vector<std::uintmax_t> synced;
    for (std::uint64_t number = 1; number <= 4; ++number) {
        say(number);
        save();
        synced.push_back(fs::file_size(path + "-wal"));
    }
    for (const char* suffix : {"", "-wal"}) fs::copy_file(path + suffix, path + ".crashed" + suffix);
    for (std::uintmax_t size = synced.front(); size <= synced.back() + 3001; size += 3001) {
        run.reset();
        for (const char* suffix : {"", "-wal"})
            fs::copy_file(path + ".crashed" + suffix, path + suffix, fs::copy_options::overwrite_existing);
        fs::resize_file(path + "-wal", size);
        start();
        const auto whole = std::ranges::count_if(synced, [&](auto end) { return end <= size; });
        ASSERT_EQ(std::ssize(replay()), whole) << size;
        ASSERT_EQ(std::ssize(replay()), run->broadcast.count(1)) << size;
    }
}

TEST_F(Stored, AFileThatCannotBeOursIsNamed) {
    start();
    say(1);
    save();
    run.reset();
    sqlite::Database(path, {}).run_script("PRAGMA user_version = 2");
    EXPECT_NE(refusal().find("it is of version 2"), std::string::npos);
    sqlite::Database(path, {}).run_script("PRAGMA user_version = 1");
    fs::resize_file(path, fs::file_size(path) - 10);
    EXPECT_NE(refusal().find("its end is missing"), std::string::npos);
    io::replace_file(path, std::string(5000, 'x'));
    EXPECT_NE(refusal().find("not a database"), std::string::npos);
}

TEST_F(Stored, WhileTheDiskFailsMessagesWaitInMemoryUpToALimit) {
    const auto with_full_disk = [](const std::function<void()>& work) {
        rlimit usual{};
        getrlimit(RLIMIT_FSIZE, &usual);
        const rlimit none{1, usual.rlim_max};
        std::signal(SIGXFSZ, SIG_IGN);
        setrlimit(RLIMIT_FSIZE, &none);
        std::string thrown;
        try {
            work();
        } catch (const io::Failure& failure) {
            thrown = failure.what();
        }
        setrlimit(RLIMIT_FSIZE, &usual);
        return thrown;
    };
    start();
    say(1);
    EXPECT_EQ(with_full_disk([&] { save(); }), "");
    EXPECT_TRUE(run->history.failure());
    EXPECT_EQ(replay(), Texts{"1"});
    save();
    EXPECT_FALSE(run->history.failure());
    start();
    EXPECT_EQ(replay(), Texts{"1"});
    padding.assign(History::max_memory_bytes, ' ');
    say(2);
    EXPECT_NE(with_full_disk([&] { save(); }).find("waits for it"), std::string::npos);
}

TEST(Since, IsADurationOrATime) {
    setenv("TZ", "CET-1", 1);
    tzset();
    const Stamp eve = 1'798'149'600 * stamps_per_second;  // 2026-12-24T22:00:00Z
    const Stamp morning = eve + stamps_per_second * 9 * 3600;
    for (const char* text :
         {"9h", "540m", "23:00", "2026-12-24T22:00Z", "2026-12-24 23:00", "2026-12-24T22:00:00.000Z",
          "2026-12-24 17:00:00-05:00", "2026-12-25T03:30:00+0530", "2026-12-24 22:00:00 UTC"}) {
        EXPECT_EQ(parse_since(text, morning), eve) << text;
    }
    EXPECT_EQ(parse_since("2026-12-25", morning), eve + stamps_per_second * 3600);
    EXPECT_EQ(parse_since("7:00", morning), morning - stamps_per_second * 3600);
    EXPECT_EQ(parse_date_time("2026-12-24T22:00:00.25Z"), eve + 250'000);
    for (const char* text :
         {"", "yesterday", "2026-02-30", "24-12-26", "25:00", "2026-12-24T22", "1798149600", "-1h"})
        EXPECT_THROW(parse_since(text, morning), io::BadValue) << text;
}

}  // namespace
}  // namespace warren::chat
