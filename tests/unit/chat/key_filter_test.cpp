#include "client/key_filter.h"

#include <gtest/gtest.h>

#include "warren/algo/random.h"
#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

TEST(KeyFilter, KeysMayArriveInPieces) {
    KeyFilter filter;
    std::string keys;
    for (const char byte : std::string_view("é😀\x1b[1;5D\x1b[D\xe9!")) keys += filter.feed({&byte, 1});
    EXPECT_EQ(keys, "é😀\x02é!");
}

TEST(KeyFilter, AnyBytesGiveUtf8AndNeverSwallowEnter) {
    constexpr std::string_view bytes = "\x1b\x1b[[O13;~a\t\x0e\x80\xa9\xbf\xc3\xe2\xed\xf0\xf4\xff";
    for (std::uint64_t seed = 0; seed < 2000; ++seed) {
        algo::Random random(seed);
        std::string typed;
        while (typed.size() < 12) typed += bytes[random.below(bytes.size())];
        const std::string keys = KeyFilter().feed(typed + '\r');
        ASSERT_TRUE(io::is_utf8(keys) && keys.ends_with('\r')) << "seed " << seed;
    }
}

}  // namespace
}  // namespace warren::chat
