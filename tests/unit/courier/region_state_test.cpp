#include "warren/algo/region/state.h"

#include <gtest/gtest.h>

#include "region/log_codec.h"
#include "warren/algo/random.h"
#include "warren/algo/region/identity.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"

namespace warren::algo::region {
namespace {

/// Each courier's incarnation is its name's digest, unless a test says otherwise.
class RegionState : public testing::Test {
protected:
    static Incarnation incarnation_of(const std::string& name) { return Incarnation{digest(name)}; }

    std::string write(const std::string& courier, Operation operation,
                      Incarnation incarnation = Incarnation::none) {
        static const char* const kinds[] = {"placed",  "repeated",  "overflowed", "assigned", "returned",
                                            "revoked", "delivered", "failed",     "cancelled"};
        const Incarnation writer = incarnation == Incarnation::none ? incarnation_of(courier) : incarnation;
        std::string trace;
        for (const Change& change :
             state.apply({.writer = writer, .courier = courier, .operations = {std::move(operation)}})) {
            trace += (trace.empty() ? "" : ", ") + (kinds[static_cast<int>(change.kind)] + (" " + change.id));
            if (!change.courier.empty()) trace += " " + change.courier;
        }
        return trace;
    }

    std::string place(const std::string& id, const std::string& exchange = "shop") {
        return write("", PlaceOrder{{id, "a", "b", {exchange}}});
    }

    void line_up(std::initializer_list<const char*> names) {
        for (const char* name : names) {
            write(name, Join{});
            write(name, Claim{});
        }
    }

    State state{{.window = 2, .capacity = 400}};
};

TEST_F(RegionState, TheFirstValidClaimTakesTheOldestOrder) {
    line_up({"ana", "bo", "cy"});
    place("o1");
    place("o2");
    EXPECT_EQ(write("cy", Claim{ParcelId{1}}), "") << "two orders are for the first two in the line";
    EXPECT_EQ(write("bo", Claim{ParcelId{2}}), "assigned o1 bo");
    EXPECT_EQ(write("bo", Claim{ParcelId{3}}), "") << "it has a job";
    EXPECT_EQ(write("stranger", Claim{ParcelId{4}, true}), "");
    EXPECT_EQ(write("ana", Claim{ParcelId{5}}), "assigned o2 ana");
}

TEST_F(RegionState, AnOverdueClaimDropsThoseAheadFromTheLine) {
    line_up({"ana", "bo", "cy"});
    place("o1");
    EXPECT_EQ(write("bo", Claim{ParcelId{1}, true}), "assigned o1 bo");
    EXPECT_EQ(state.now().line, std::vector<std::string>{"cy"});
}

TEST_F(RegionState, AnExpiredCourierLosesItsJobAndItsLateCompletionIsRefused) {
    line_up({"ana"});
    place("o1");
    place("o2");
    write("ana", Claim{ParcelId{1}});
    const std::uint64_t stale = state.member("ana")->heard;
    write("ana", Withdraw{});
    EXPECT_EQ(write("", Expire{"ana", stale}), "") << "it has spoken since";
    EXPECT_EQ(write("", Expire{"ana", state.member("ana")->heard}), "revoked o1 ana");
    write("ana", Join{});
    EXPECT_EQ(write("ana", Claim{ParcelId{2}}), "assigned o1 ana") << "o1 is still the oldest";
    EXPECT_EQ(write("ana", Finish{ParcelId{1}}), "");
    EXPECT_EQ(write("ana", Finish{ParcelId{2}}), "delivered o1 ana");
}

TEST_F(RegionState, ARestartKeepsTheJobAndFencesTheOldProcess) {
    line_up({"ana"});
    place("o1");
    write("ana", Claim{ParcelId{1}});
    EXPECT_EQ(write("ana", Join{incarnation_of("ana")}, Incarnation{7}), "");
    EXPECT_EQ(write("ana", Finish{ParcelId{1}}), "");
    write("ana", Join{});
    EXPECT_EQ(state.member("ana")->incarnation, Incarnation{7}) << "a late copy of the first Join";
    EXPECT_EQ(write("ana", Join{Incarnation{7}, KeyId{9}, {}, ParcelId{2}}, Incarnation{8}),
              "returned o1 ana, assigned o1 ana");
    EXPECT_EQ(write("ana", Finish{ParcelId{2}}, Incarnation{8}), "delivered o1 ana");
}

TEST_F(RegionState, OnlyFailuresCountAsAttempts) {
    line_up({"ana"});
    place("o1");
    for (const JobResult result : {JobResult::returned, JobResult::declined, JobResult::failed}) {
        write("ana", Claim{ParcelId{1}});
        EXPECT_EQ(write("ana", Finish{ParcelId{1}, result, 2}), "returned o1 ana");
    }
    write("ana", Claim{ParcelId{1}});
    EXPECT_EQ(write("ana", Finish{ParcelId{1}, JobResult::failed, 2, "no van"}), "failed o1 ana");
    EXPECT_EQ(state.now().notices.begin()->second.reason, "no van");
}

TEST_F(RegionState, AnIdIsRememberedForExactlyTheWindow) {
    for (const char* id : {"o1", "o2", "o3"}) {
        EXPECT_EQ(place(id), std::string("placed ") + id);
        EXPECT_EQ(place(id), std::string("repeated ") + id);
        write("", Cancel{id});
        write("", NoticeSent{state.now().notices.begin()->first});
    }
    EXPECT_EQ(place("o2"), "repeated o2");
    EXPECT_EQ(place("o1"), "placed o1");
}

TEST_F(RegionState, AFullRegionTakesNoNewOrder) {
    EXPECT_EQ(place("o1", std::string(350, 'x')), "placed o1");
    EXPECT_EQ(place("o2"), "overflowed o2");
    EXPECT_FALSE(state.is_open("o2"));
}

Operation random_operation(Random& random, const State& state, const std::string& courier) {
    const Member* member = state.member(courier);
    const ParcelId parcel_id =
        member && member->job && !random.one_in(5) ? member->job->parcel_id : ParcelId{random.below(9)};
    const std::string id = "o" + std::to_string(random.below(12));
    const auto& notices = state.now().notices;
    switch (random.below(16)) {
    case 0:
        return Cancel{id};
    case 1:
        return Expire{courier, member ? member->heard - random.below(2) : 0};
    case 2:
        return Reserve{state.now().round - random.below(2)};
    case 3:
        return Join{member ? member->incarnation : Incarnation::none, KeyId{random.below(2)}, Time(5),
                    parcel_id};
    case 4:
        return random.one_in(3) ? Operation(Leave{}) : Withdraw{};
    case 5:
    case 6:
        return NoticeSent{notices.empty() ? 0 : notices.begin()->first};
    case 7:
    case 8:
        return Finish{parcel_id, static_cast<JobResult>(random.below(5)), 2, "why"};
    case 9:
    case 10:
        return Claim{parcel_id, random.one_in(3)};
    case 11:
        return Recall{id, {"x0"}, {.id_digest = digest(id), .courier = courier, .addresses = {1, 2}}};
    case 12:
        return Archived{digest(id)};
    default:
        return PlaceOrder{{id, "from", "to", {"x" + std::to_string(random.below(3)), random.one_in(2)}}};
    }
}

TEST(RegionProperty, AnyRecordsKeepTheStateSoundAndACheckpointChangesNothing) {
    constexpr Limits limits{.window = 4, .capacity = 900, .customers_per_order = 2, .remembered_losses = 2};
    std::size_t assignments = 0;
    for (std::uint64_t seed = 1; seed <= 60; ++seed) {
        Random random(seed);
        State plain(limits);
        State restored(limits);
        for (int step = 0; step < 400; ++step) {
            const std::string name = "c" + std::to_string(random.below(4));
            const Entry entry{Incarnation{random.one_in(8) ? 2U : 1U},
                              1,
                              name,
                              {},
                              {random_operation(random, plain, name)},
                              {},
                              static_cast<Standing>(random.below(6))};
            for (const Change& change : plain.apply(entry))
                assignments += change.kind == Change::Kind::assigned;
            restored.apply(courier::decode_entries(
                               courier::encode_bundle(Incarnation{9}, {courier::encode_entry(entry)}))
                               .at(1));
            if (random.one_in(10)) {
                restored = State(limits, courier::decode_snapshot(courier::encode_snapshot(restored.now())));
            }
            ASSERT_TRUE(plain.now() == restored.now()) << "seed " << seed << ", step " << step;
            ASSERT_EQ(plain.size(), restored.size()) << "seed " << seed << ", step " << step;

            std::map<std::string, int> places;
            for (const auto& [serial, open] : plain.now().pending) ++places[open.order.id];
            for (const auto& [holder, member] : plain.now().members) {
                if (member.job) ++places[member.job->open.order.id];
            }
            for (const auto& [id, count] : places)
                ASSERT_EQ(count + !!plain.finished(id), 1) << "seed " << seed;
            for (const std::string& free : plain.now().line)
                ASSERT_FALSE(plain.member(free)->job) << "seed " << seed;
        }
    }
    EXPECT_GT(assignments, 500U);
}

TEST_F(RegionState, AdviceWeighsWhatTheFirstReleaseCountsForIt) {
    State old;
    old.apply({});
    state.apply({.operations = {Recall{"o1", {"shop"}}, Archived{1}}});
    EXPECT_EQ(state.now().notices.size(), 1U);
    EXPECT_EQ(state.now().volume, old.now().volume);
    EXPECT_EQ(state.now().next_serial, old.now().next_serial);
    EXPECT_EQ(state.size(), old.size());
}

TEST_F(RegionState, AnIdThatLooksLikeAnAliasTakesNobodysPlace) {
    place("7", "one");
    const std::string alias = free_id(state, "7", "two");
    EXPECT_EQ(plain_id(alias), "7");
    const std::string literal = free_id(state, alias, "two");
    EXPECT_EQ(plain_id(literal), alias);
    place(alias, "two");
    EXPECT_FALSE(find_order(state, alias, "two"));
    EXPECT_FALSE(find_order(state, "7", "three"));
    EXPECT_EQ(find_order(state, "7", "two")->id, alias);
}

TEST(LogCodec, VersionOneStaysAsItIs) {
    const Entry entry{
        Incarnation{1}, 2, "c", 3, {PlaceOrder{{"o", "a", "b", {"x", true}}}, Claim{ParcelId{4}}}};
    EXPECT_EQ(io::to_hex(courier::encode_entry(entry)),
              "080111010000000000000018022201632803"
              "32120a100a016f1201611a016222050a01781001"
              "320b3a09090400000000000000");
    EXPECT_EQ(digest("a"), 0xaf63dc4c8601ec8cU);
}

TEST(LogCodec, AStrayMessageIsEmptyAndALaterVersionStopsTheReader) {
    EXPECT_TRUE(courier::decode_entries(R"({"not":"an entry"})").at(0).operations.empty());
    std::string later = courier::encode_entry({.writer = Incarnation{1}});
    later[1] = 2;
    EXPECT_THROW(courier::decode_entries(later), io::Failure);
}

}  // namespace
}  // namespace warren::algo::region
