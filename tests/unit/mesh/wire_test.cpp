#include "warren/mesh/wire.h"

#include <gtest/gtest.h>

#include "warren/io/base/bytes.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"

namespace warren::mesh::wire {
namespace {

using namespace algo::mesh;

// Released nodes speak these bytes, so they must never change.
TEST(Wire, VersionOneStaysAsItIs) {
    const Wave wave{1, 2};
    const algo::Member member{"a", 3, "h:1", 4, {5}, 6};
    const auto shared = std::make_shared<algo::Member>(member);
    const auto view = std::make_shared<algo::View>(algo::View{7, {member}, 8});
    const std::string w = "0a0408011002";
    const std::string m = "0a016110031a03683a3120042a01053006";
    const std::string v = "08071211" + m + "1808";
    const std::vector<std::pair<Frame, std::string>> frames{
        {Hello{member, "x"}, "0a160a11" + m + "120178"},
        {LinkReply::welcome, "1000"},
        {LinkReply::disconnect, "1002"},
        {Direct{"x"}, "1a0178"},
        {Explore{wave}, "220408011002"},
        {Reports{wave, {{member, 7, Millis(8), 9}}}, "2a21" + w + "12190a11" + m + "100718082009"},
        {Announce{wave, view}, "321f" + w + "1217" + v},
        {Expel{wave, shared, shared}, "3a2c" + w + "1211" + m + "1a11" + m},
        {Routed{wave, 3, 4, "x"}, "420d" + w + "10031804220178"},
        {Question{wave, {3, 4}, "x"}, "4a0d" + w + "10031804220178"},
        {Answers{wave, {3, 4}, {{5, "x"}}}, "5211" + w + "1003180422050805120178"},
        {Rumour{1, 2, "x"}, "5a07080110021a0178"},
        {Heard{{{1, 2}}}, "62060a0408011002"},
        {LeaseRequest{1, 2, LeaseIntent::release, Millis(4), Millis(5)}, "6a0a08011002180220042805"},
        {LeaseVote{1, 2, "a", 4, Millis(5)}, "720b080110021a016120042805"},
        {Inquiry{true}, "7a020801"},
        {Status{view, true}, "82011b0a17" + v + "1001"},
    };
    for (const auto& [frame, hex] : frames) {
        EXPECT_EQ(io::to_hex(encode(frame)), hex);
        EXPECT_EQ(io::to_hex(encode(decode(encode(frame)))), hex);
    }
}

TEST(Wire, CarriesCandidaciesHandoversAndActivity) {
    const algo::Candidacy candidacy{algo::Role::has_command,
                                    true,
                                    -1,
                                    true,
                                    algo::NodeHealth::failing,
                                    2,
                                    {3, true},
                                    "x",
                                    Millis(4),
                                    "\x78\x01"};
    const std::vector<std::pair<Frame, std::string>> frames{
        {Hello{{.id = "a", .incarnation = 1, .candidacy = candidacy}},
         "0a200a1e0a016110013a1708011001180120012802300238034001"
         "4a017850047801"},
        {Routed{{1, 2}, 3, 4, "", Routed::Purpose::appointment}, "420c0a0408011002100318042801"},
        {LeaseRequest{1, 2, LeaseIntent::keep, {}, {}, Activity::stopping, Millis(5)},
         "6a0a08011002180130043805"},
        {Inquiry{false, 1, 2}, "7a0410011802"},
        {Status{std::make_shared<algo::View>(), false, {{{1, Activity::waiting, Millis(2)}}}, {"x"}},
         "82010f0a001a080a06080110051802220178"},
    };
    for (const auto& [frame, hex] : frames) {
        EXPECT_EQ(io::to_hex(encode(frame)), hex);
        EXPECT_EQ(io::to_hex(encode(decode(encode(frame)))), hex);
    }
}

TEST(Wire, IgnoresAKindFromALaterVersion) {
    EXPECT_TRUE(std::holds_alternative<Unknown>(decode("\xa2\x06\x01x")));
}

TEST(Wire, RefusesWhatNoSoundNodeSends) {
    const auto unsorted = std::make_shared<algo::View>(algo::View{1, {{"b", 1}, {"a", 2}}});
    for (const Frame& frame :
         std::vector<Frame>{Hello{{"", 1}}, Hello{{"\xff", 1}}, Hello{{"a", algo::nobody}},
                            Explore{{std::uint64_t{1} << 53U, 1}}, Announce{{1, 1}, unsorted}}) {
        EXPECT_THROW(decode(encode(frame)), io::BadValue);
    }
    EXPECT_THROW(decode("\x0a\x7f"), io::BadValue);
}

}  // namespace
}  // namespace warren::mesh::wire
