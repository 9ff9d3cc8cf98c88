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

TEST(Urls, AnAtAfterASlashIsRefusedWhereItMayBeInTheVirtualHost) {
    for (const char* unclear :
         {"amqp://u:secret@mq/team@prod", "amqp://u:secret@mq:5672/team@prod?heartbeat=5",
          "amqp://u:secret@[::1]/a@b", "amqps://mq/team@prod", "amqps://mq:5671/team@prod",
          "amqp://u:secret@mq?name=me@home"}) {
        EXPECT_THROW(parse_urls(unclear), io::Failure) << unclear;
    }
    EXPECT_EQ(parts_of("amqp://u:secret@mq/team%40prod"), "u secret mq:5672 team@prod;");
    EXPECT_EQ(parts_of("amqp://u:p@ss@h"), "u p@ss h:5672 /;");
    EXPECT_EQ(parts_of("amqp://u:pa/ss@h,amqp://u:/x@h,amqp://u:12/x@h"),
              "u pa/ss h:5672 /;u /x h:5672 /;u 12/x h:5672 /;");
    EXPECT_EQ(parts_of("amqp://u:p@s/s@h/v,amqp://DOMAIN/u:p@h"), "u p@s/s h:5672 v;DOMAIN/u p h:5672 /;");
}

TEST(Urls, RefusesWhatIsUnclear) {
    for (const char* bad :
         {"", "host:5672", "http://h", "amqp://", "amqp://u:p@:1", "amqp://h:port", "amqp://u:100%@h"}) {
        EXPECT_THROW(parse_urls(bad), io::Failure) << bad;
    }
}

}  // namespace
}  // namespace warren::amqp
