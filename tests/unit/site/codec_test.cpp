#include "warren/site/codec.h"

#include <gtest/gtest.h>

#include "warren/io/base/bytes.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"
#include "warren/site/variables.h"

namespace warren::site {
namespace {

using locks::MemberId;
using locks::Millis;

// A ledger in format 1. Every later release must read it.
const std::vector<std::string> first_format{
    "CAESaggCEAEaNQoUCcjCtBK/9L6JEgFzGgJ2bSCL1QEQsOoBGhkIAhHIwrQSv/"
    "S+iRgBIAEokU4wyYDjy6k0IgIIASopChAKBGRpY3QQAhoBayIDInYiCg0KBGxpc3QQASIDImEiEgZtb25kYXk=",
    "CAEiGwgCEAEaAggCIhESDwgCEgRsaXN0IAIqAyJiIg==", "CAEaGAgCEcjCtBK/9L6JGAIgAigCMNaA48upNA=="};

TEST(Codec, ReadsTheFirstFormat) {
    std::vector<locks::LedgerEntry> entries;
    entries.reserve(first_format.size());
    for (const std::string& each : first_format) entries.push_back(decode_entry(*io::from_base64(each)));
    locks::Snapshot snapshot = locks::fold(entries, Variables::apply_deltas);
    EXPECT_TRUE(snapshot.members.empty());
    EXPECT_EQ(snapshot.floor, 2U);

    locks::CommitLog commit_log;
    commit_log.rebase(snapshot.head, snapshot.data);
    Variables variables;
    variables.follow(commit_log);
    EXPECT_EQ(variables.get({"list"})->text(), R"(["a","b"])");
    EXPECT_EQ(variables.get({"dict"})->text(), R"({"k":"v"})");
    EXPECT_TRUE(variables.was_done("monday"));
}

TEST(Codec, CarriesEveryFieldOfAMessage) {
    const locks::Head head{9, {{"c", 9, 2}}};
    const locks::Message sent{locks::Message::Kind::reply,
                              MemberId{1},
                              MemberId{2},
                              {locks::SiteId{3}, "s", "h", 4},
                              5,
                              locks::Request{6, {locks::Mode::Kind::slot, 7}, true, true, Millis(8)},
                              {{"c", 10, Millis(11)}},
                              12,
                              head,
                              Millis(13),
                              14,
                              {MemberId{15}},
                              {MemberId{16}},
                              locks::Commit{MemberId{1}, 17, head, "d"}};
    const auto received = std::get<LockMessage>(*decode_envelope(encode("x", sent)));
    EXPECT_EQ(encode(received.lock, received.message), encode("x", sent));
    const locks::Message& message = received.message;
    EXPECT_EQ(message.request->mode, sent.request->mode);
    EXPECT_EQ(message.head.signals, head.signals);
    EXPECT_EQ(
        std::tie(message.to, message.token, message.lease, message.renewals, message.gone, message.listed),
        std::tie(sent.to, sent.token, sent.lease, sent.renewals, sent.gone, sent.listed));
}

TEST(Codec, AKeptSlotIsALeaseThatNeverEnds) {
    const locks::Mode widest{locks::Mode::Kind::slot, locks::max_slots};
    for (const locks::Member::Kept kept : {locks::Member::Kept{}, {widest, locks::max_slots}}) {
        for (const Millis lease : {Millis(1001), Millis(std::chrono::hours(24))}) {
            const locks::Snapshot stored{.generation = 1, .members = {{.lease = lease, .kept = kept}}};
            const locks::Member member =
                std::get<locks::Snapshot>(decode_entry(encode(stored))).members.at(0);
            ASSERT_TRUE(member.kept);
            EXPECT_EQ(std::tie(member.kept->mode, member.kept->slot), std::tie(kept.mode, kept.slot));
            EXPECT_EQ(member.lease, std::max(lease, Millis(5000)));
        }
    }
}

TEST(Codec, TheHistoryIsBounded) {
    locks::Snapshot snapshot{.generation = 1, .history = {.has_gap = true}};
    for (locks::Token token = 1; token <= locks::History::max_runs + 5; ++token) {
        snapshot.members = {{.who = {locks::SiteId{token}},
                             .latest = {.state = locks::LeaseState::left, .grant = {{token}}}}};
        snapshot = locks::fold({decode_entry(encode(snapshot))}, Variables::apply_deltas);
        EXPECT_EQ(snapshot.history.has_gap, token <= locks::History::max_runs);
    }
    EXPECT_EQ(snapshot.history.runs.size(), locks::History::max_runs);
    EXPECT_EQ(snapshot.history.runs.front().grant.token, 6U);
}

TEST(Codec, RefusesWhatItDidNotWrite) {
    for (const std::string_view bytes : {"", "hello", "\x08\x02", "\x08\x01"}) {
        EXPECT_THROW(decode_entry(bytes), io::BadValue);
        EXPECT_FALSE(decode_envelope(bytes));
    }
}

}  // namespace
}  // namespace warren::site
