#include "customer/awaited_orders.h"

#include <gtest/gtest.h>

#include "warren/algo/region/state.h"

namespace warren::courier {
namespace {

using Kind = Answer::Kind;

class Awaiting : public testing::Test {
protected:
    Awaiting() { awaited.add(request, AwaitedOrders::Id::given); }

    std::string receive(Answer answer, const std::string& exchange = "shop") {
        answer.id = "7";
        answer.region = "r";
        std::string shown;
        for (const Answer& each : awaited.receive(Answer::from_wire(answer.to_wire()), exchange))
            shown += *io::Record::from_json(each.line().text()).text("event") + " " + each.parcel + ";";
        return shown;
    }

    Request request{{"7", "depot", "north", {"shop", true}}, Region::parse("r")};
    Addresses other = algo::region::addresses_of({"7", "depot", "east"});
    AwaitedOrders awaited{AwaitedOrders::Strays::drop};
};

TEST_F(Awaiting, ADeliveryThatOvertookItsAssignmentWaitsForTheKey) {
    EXPECT_EQ(receive({.kind = Kind::delivered, .parcel = "p"}), "");
    EXPECT_EQ(receive({.parcel = "p", .late = true}), "assigned p;delivered p;");
    EXPECT_TRUE(awaited.empty());
}

TEST_F(Awaiting, ALateAssignmentDoesNotVoidANewerOne) {
    EXPECT_EQ(receive({.parcel = "new", .attempt = 2}), "assigned new;");
    EXPECT_EQ(receive({.parcel = "old", .attempt = 1, .late = true}), "");
}

TEST_F(Awaiting, AnotherExchangesOrOrdersRejectionIsNotOurs) {
    EXPECT_EQ(receive({.kind = Kind::rejected}, "mall"), "");
    EXPECT_EQ(receive({.kind = Kind::rejected, .addresses = other}), "");
    EXPECT_FALSE(awaited.has_bad_news());
}

TEST_F(Awaiting, ADeliveryToOtherAddressesIsARejection) {
    EXPECT_EQ(receive({.kind = Kind::delivered, .parcel = "p", .addresses = other}), "rejected ;");
    EXPECT_TRUE(awaited.has_bad_news());
}

}  // namespace
}  // namespace warren::courier
