#include "warren/io/lines/splitter.h"

#include <gtest/gtest.h>

#include "warren/algo/random.h"

namespace warren::io {
namespace {

// "LINE:TEXT" for each record, and "LINE!" for each bad one.
std::string split_up(std::string_view input, Framing framing = Framing::json, std::size_t block = 1000) {
    Splitter splitter(framing, 100);
    for (std::size_t at = 0; at < input.size(); at += block) splitter.feed(input.substr(at, block));
    splitter.finish();
    std::string pieces;
    while (const auto piece = splitter.next()) {
        pieces +=
            std::to_string(piece->line) + (piece->kind == Piece::Kind::error ? "!" : ':' + piece->text) + ' ';
    }
    return pieces;
}

TEST(Splitter, FindsObjectsWhateverTheirLayout) {
    EXPECT_EQ(split_up("{}\r\n\r\n{\"a\":\"}\\\"\"}"), "1:{} 3:{\"a\":\"}\\\"\"} ");
    EXPECT_EQ(split_up("{\n  \"a\": [\n    {}\n  ]\n}\n{}"), "1:{\n  \"a\": [\n    {}\n  ]\n} 6:{} ");
    EXPECT_EQ(split_up("[\n  {},\n  {}\n]\n"), "2:{} 3:{} ");
    EXPECT_EQ(split_up("[{}, 7, \"a,b\", {}]"), "1:{} 1:7 1:\"a,b\" 1:{} ");
    EXPECT_EQ(split_up("\xef\xbb\xbf{}\n\xef\xbb\xbf{}"), "1:{} 2:{} ");
}

TEST(Splitter, ABrokenRecordLeavesTheNextLineAlone) {
    for (const std::string broken :
         {"{", "{\"a\":", "{\"a\":\"b", "{\"a\":[1,", "{\"a\":\"\\", "junk {", "}"}) {
        EXPECT_EQ(split_up(broken + "\n{}\n"), "1! 2:{} ") << broken;
    }
    EXPECT_EQ(split_up("{\"a\":1\n   {}"), "1! 2:{} ");
    EXPECT_EQ(split_up("{\n  \"a\": \"b,\n  \"c\": {}\n}\n{}"), "1! 5:{} ");
    EXPECT_EQ(split_up("{\"op\":\nlock a\n", Framing::commands), "1! 2:lock a ");
}

TEST(Splitter, AnEarlyEndIsAnError) {
    EXPECT_EQ(split_up("{}\n{\"a\":"), "1:{} 2! ");
    EXPECT_EQ(split_up("[{},"), "1:{} 1! ");
}

TEST(Splitter, RefusesPastALimitBeforeTheRecordEnds) {
    for (const std::string& start : {"{\"a\":\"" + std::string(100, 'x'), "{\"a\":" + std::string(64, '[')}) {
        Splitter splitter(Framing::json, 100);
        splitter.feed(start);
        EXPECT_EQ(splitter.next().value().kind, Piece::Kind::error);
        EXPECT_EQ(split_up(start + "\n{}"), "1! 2:{} ");
    }
    EXPECT_EQ(split_up(std::string(101, 'x') + "\nb", Framing::lines), "1! 2:b ");
}

TEST(Splitter, LinesLoseOnlyTheirEndsAndItemsNothing) {
    EXPECT_EQ(split_up("\xef\xbb\xbf a \r\n\n{b", Framing::lines), "1: a  3:{b ");
    EXPECT_EQ(split_up({"\xff\xfe\r\n\0\0b", 7}, Framing::nul), "1:\xff\xfe\r\n 3:b ");
}

TEST(Splitter, ReadsUtf16CutAnywhere) {
    const std::string_view little{"\xff\xfe\xe9\x00\x3d\xd8\x42\xde\n\x00", 10};
    const std::string_view big{"\xfe\xff\x00\xe9\xd8\x3d\xde\x42", 8};
    for (std::size_t block = 1; block < 6; ++block) {
        EXPECT_EQ(split_up(little, Framing::lines, block), "1:é🙂 ");
        EXPECT_EQ(split_up(big, Framing::lines, block), "1:é🙂 ");
    }
}

TEST(Splitter, HowInputIsCutIntoBlocksNeverMatters) {
    constexpr std::string_view alphabet = "{{}}[]\"\"\\,:a \n\n";
    for (std::uint64_t seed = 0; seed < 3000; ++seed) {
        algo::Random random(seed);
        std::string input;
        while (!random.one_in(30)) input += alphabet[random.below(alphabet.size())];
        const Framing framing = random.one_in(2) ? Framing::json : Framing::commands;
        ASSERT_EQ(split_up(input, framing, 1 + random.below(4)), split_up(input, framing)) << input;
        ASSERT_TRUE(split_up(input + "\n{\"good\":1}", framing).find(":{\"good\":1} ") != std::string::npos)
            << input;
    }
}

}  // namespace
}  // namespace warren::io
