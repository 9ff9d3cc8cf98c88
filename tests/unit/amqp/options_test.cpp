#include "warren/amqp/options.h"

#include <gtest/gtest.h>

#include "warren/io/base/failure.h"

namespace warren::amqp {
namespace {

std::string parts_of(std::string_view urls) {
    std::string parts;
    for (const Endpoint& each : parse_urls(urls)) {
        parts += each.user + ' ' + each.password + ' ' + each.address.text() + ' ' + each.vhost + ';';
    }
    return parts;
}

TEST(Urls, APasswordMayBeEscapedOrPasted) {
    EXPECT_EQ(parts_of("amqp://u:p%40%2F%25@h/v%2Fw"), "u p@/% h:5672 v/w;");
    EXPECT_EQ(parts_of("amqp://u:p@/:,?#@h:1/"), "u p@/:,?# h:1 /;");
}

TEST(Urls, TakesOtherClientsForms) {
    EXPECT_EQ(parts_of("AMQPS://u:p@[::1]//?heartbeat=5"), "u p [::1]:5671 /;");
    EXPECT_EQ(parts_of("amqp://u:p@a, amqp://u:p@b\r\n# spare\r\namqp://u:p@c"),
              "u p a:5672 /;u p b:5672 /;u p c:5672 /;");
}

TEST(Urls, RefusesWhatIsUnclear) {
    for (const char* bad :
         {"", "host:5672", "http://h", "amqp://", "amqp://u:p@:1", "amqp://h:port", "amqp://u:100%@h"}) {
        EXPECT_THROW(parse_urls(bad), io::Failure) << bad;
    }
}

}  // namespace
}  // namespace warren::amqp
