#include "survey.h"

#include <gtest/gtest.h>

namespace warren::probe {
namespace {

Survey::Reply reply_of(const std::string& address, std::vector<algo::Member> members) {
    return {address, mesh::wire::Status{std::make_shared<algo::View>(algo::View{4, std::move(members)})}};
}

TEST(Survey, ASplitIsCriticalAndNamesEachSide) {
    const Survey survey{{reply_of("x:1", {{"a", 1, "", 2}}),
                         reply_of("x:2", {{"b", 2, "", 2, {3}}, {"c", 3, "", 2, {2}}}),
                         {"x:3", {}, "refused"}},
                        3};
    EXPECT_EQ(
        survey.plugin_line(),
        "ELECTION CRITICAL - the nodes disagree; x:1: no leader, 1 member of a quorum of 2; x:2: leader c, "
        "term 4, 2 members; x:3: refused | members=2;3:;;0 links=1;;;0 term=4c\n");
}

TEST(Survey, TwoNetworksWithTheSameIdsDisagree) {
    EXPECT_EQ((Survey{{reply_of("x:1", {{"a", 1}}), reply_of("x:2", {{"a", 2}})}}).health(),
              Health::critical);
}

TEST(Survey, AnIdStaysTextInEachFormat) {
    const Survey survey{{reply_of("x:1", {{"a\"|\n", 1}})}};
    EXPECT_EQ(survey.dot(), "graph mesh {\n  \"a\\\"|\\\\n\" [peripheries=2, style=bold];\n}\n");
    EXPECT_EQ(survey.plugin_line(),
              "ELECTION OK - leader a\"/\\n, term 4, 1 member | members=1;;;0 links=0;;;0 term=4c\n");
}

}  // namespace
}  // namespace warren::probe
