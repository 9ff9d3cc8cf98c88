#include "warren/io/base/text.h"

#include <gtest/gtest.h>

#include "warren/algo/random.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/clock.h"
#include "warren/io/base/failure.h"
#include "warren/io/lines/json.h"
#include "warren/io/net/address.h"

namespace warren::io {
namespace {

using namespace std::chrono_literals;

TEST(Text, KnowsUtf8) {
    EXPECT_TRUE(is_utf8("aé€🙂\xf4\x8f\xbf\xbf"));
    for (const char* bad :
         {"\xe9", "\xc0\x80", "\xe0\x80\x80", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xe2\x82"}) {
        EXPECT_FALSE(is_utf8(bad)) << visible(bad);
    }
    EXPECT_EQ(repair_utf8("caf\xe9 é"), "café é");
    EXPECT_EQ(utf8_prefix("a€", 3), "a");
}

TEST(Text, AnyBytesSurviveBase64AndJson) {
    for (std::uint64_t seed = 0; seed < 2000; ++seed) {
        algo::Random random(seed);
        std::string bytes;
        while (!random.one_in(8)) bytes += static_cast<char>(random.next());
        ASSERT_EQ(from_base64(to_base64(bytes)), bytes);
        ASSERT_EQ(Json::parse(Json(bytes).text()).bare(), repair_utf8(bytes));
        ASSERT_TRUE(is_utf8(visible(bytes)));
        ASSERT_EQ(visible(bytes).find_first_of("\x1b\n\r\x7f"), std::string::npos);
    }
    EXPECT_EQ(from_base64("-_8\r\n"), "\xfb\xff");
    EXPECT_FALSE(from_base64("a!bc"));
}

TEST(Text, ReadsSizes) {
    EXPECT_EQ(parse_size("10"), 10);
    EXPECT_EQ(parse_size("1.5k"), 1536);
    EXPECT_EQ(parse_size("16 MiB"), 16 << 20);
    for (const char* bad : {"", "0", "-1", "M", "1X", "1e99"}) EXPECT_THROW(parse_size(bad), BadValue) << bad;
}

TEST(Clock, ReadsDurationsAndWritesTimes) {
    EXPECT_EQ(parse_duration("10"), 10s);
    EXPECT_EQ(parse_duration("0.5"), 500ms);
    EXPECT_EQ(parse_duration("250ms"), 250ms);
    EXPECT_EQ(parse_duration("2h"), 120min);
    for (const char* bad : {"", "-1", "nan", "inf", "1,5", "5 minutes", "1e18"})
        EXPECT_THROW(parse_duration(bad), BadValue) << bad;
    EXPECT_EQ(format_time(WallTime(86'400'123ms)), "1970-01-02T00:00:00.123Z");
}

TEST(Address, IsLoopbackUnlessAHostIsGiven) {
    EXPECT_EQ(Address::parse("7001").text(), "127.0.0.1:7001");
    EXPECT_EQ(Address::parse("[::1]:1").text(), "[::1]:1");
    EXPECT_TRUE(Address::parse("[::1]:1").is_loopback());
    EXPECT_FALSE(Address::parse("0.0.0.0:1").is_loopback());
    EXPECT_FALSE(Address::parse("127.0.0.1.example:1").is_loopback());
    for (const char* bad : {"", "host", ":1", "::1:1", "a:65536"})
        EXPECT_THROW(Address::parse(bad), BadValue) << bad;
}

}  // namespace
}  // namespace warren::io
