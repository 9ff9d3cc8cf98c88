#include <gtest/gtest.h>

#include "irc/format.h"
#include "irc/line.h"
#include "warren/io/base/text.h"

namespace warren::chat::irc {
namespace {

using Words = std::vector<std::string>;

std::vector<Line> read_all(std::string_view bytes, std::size_t step = 100'000) {
    LineReader reader;
    std::vector<Line> lines;
    for (std::size_t at = 0; at < bytes.size(); at += step) {
        reader.feed(bytes.substr(at, step));
        while (auto line = reader.next()) lines.push_back(*line);
    }
    return lines;
}

std::string rendered(const std::string& text, const std::string& nick = "ann", Tags tags = {}) {
    return format_event({Message{{1, nick}, 1, "#all", 0, text, Message::Kind::plain, 1'500'000}}, "a.warren",
                        tags);
}

TEST(IrcLine, DropsTagsAndSourceAndKeepsTheTrailingParameter) {
    const auto lines =
        read_all("@a=b :me!u@h privmsg  #all  ::-) two  words \r\n\r\nTOPIC #all :\nPING x\r", 1);
    ASSERT_EQ(lines.size(), 3U);
    EXPECT_EQ(lines[0].command, "PRIVMSG");
    EXPECT_EQ(lines[0].parameters, (Words{"#all", ":-) two  words "}));
    EXPECT_EQ(lines[1].parameters, (Words{"#all", ""}));
    EXPECT_EQ(lines[2].parameters, Words{"x"});
}

TEST(IrcLine, KeepsTheLastOfEachClientOnlyTagAndMeasuresTagsAndBodyApart) {
    EXPECT_EQ(read_all("@+b=1;time=x;+a=x\\sy;+b=2;+;+c=\xe9 TAGMSG #all\n").at(0).client_tags,
              "+a=x\\sy;+b=2");
    const auto length = [](std::size_t tags, std::size_t body) {
        return read_all('@' + std::string(tags, 't') + ' ' + std::string(body, 'B') + "\r\n").at(0).length;
    };
    EXPECT_EQ(length(4094, 510), Line::Length::legal);
    EXPECT_EQ(length(4095, 1), Line::Length::beyond_protocol);
    EXPECT_EQ(length(1, 511), Line::Length::beyond_protocol);
}

TEST(IrcLine, ReadsLatin1) {
    EXPECT_EQ(read_all("PRIVMSG a :caf\xe9\n").at(0).parameters.at(1), "café");
}

TEST(IrcLine, ALineTooLongIsReportedOnceAndCostsNoOther) {
    for (const std::size_t step : {100U, 100'000U}) {
        const auto lines = read_all("PRIVMSG a :" + std::string(50'000, 'x') + "\r\nPING x\r\n", step);
        ASSERT_EQ(lines.size(), 2U);
        EXPECT_EQ(lines[0].length, Line::Length::beyond_buffer);
        EXPECT_EQ(lines[1].command, "PING");
    }
}

TEST(IrcFormat, TextAndNamesStayText) {
    EXPECT_EQ(rendered("one\r\nQUIT :x\r\x01VERSION\x01", ":a b"),
              ":_a_b!json@warren PRIVMSG #all :one\r\n"
              ":_a_b!json@warren PRIVMSG #all :QUIT :x\r\n"
              ":_a_b!json@warren PRIVMSG #all : VERSION \r\n");
    EXPECT_EQ(rendered("hi", "ann", {.time = true}),
              "@time=1970-01-01T00:00:01.500Z :ann!json@warren PRIVMSG #all :hi\r\n");
}

TEST(IrcFormat, EachLineHasAMsgidOfItsOwn) {
    EXPECT_EQ(rendered("one\ntwo", "ann", {.of_message = true, .batch = "b"}),
              "@batch=b;msgid=0000000000000001-1 :ann!json@warren PRIVMSG #all :one\r\n"
              "@batch=b;msgid=0000000000000001-1.1 :ann!json@warren PRIVMSG #all :two\r\n");
}

TEST(IrcFormat, ALongTextIsSplitBetweenCharacters) {
    std::string text;
    for (int count = 0; count < 500; ++count) text += "a😀é";
    const std::string output = rendered(text);
    std::string joined;
    for (const auto line : io::split(output, '\n')) EXPECT_TRUE(line.size() <= 511 && io::is_utf8(line));
    for (const Line& line : read_all(output)) joined += line.parameters.at(1);
    EXPECT_EQ(joined, text);
}

}  // namespace
}  // namespace warren::chat::irc
