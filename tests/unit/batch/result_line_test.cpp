#include "results/result_line.h"

#include <gtest/gtest.h>

namespace warren::submit {
namespace {

std::string whole_line(const task::Result& result, LineForm form) {
    std::string text;
    for (const io::Pieces next = result_line(std::make_shared<task::Result>(result), form); next(text);) {
    }
    return text;
}

std::string repeated(std::string_view part, std::size_t bytes) {
    std::string text;
    while (text.size() < bytes) text += part;
    return text;
}

TEST(ResultLine, IsTheSameInPiecesAsInOne) {
    const std::size_t size = io::piece_bytes * 3 / 2;
    const std::vector<std::string> values{"", "a b", repeated("x\u20ac\"\n\x7f", size),
                                          repeated("\xff ab", size)};
    for (const std::string& data : values) {
        for (const std::string& log : values) {
            task::Result result{.data = data, .log = log, .id = "t 1"};
            io::Object line = io::event("result").add("id", "t 1").add("status", "OK");
            line.add_bytes("data", data).add_bytes("log", log);
            if (data != log) line.add("exit", result.exit = 0);
            EXPECT_TRUE(whole_line(result, LineForm::json) == line.text() + '\n');
            EXPECT_TRUE(whole_line(result, LineForm::text) == io::as_text(line) + '\n');
        }
    }
}

TEST(ResultLine, HasTheIdentityThatIsReadBackFromItsFile) {
    for (const char* run : {"", "r1"}) {
        for (const std::size_t size : {std::size_t{3}, io::Abridged::longest_start}) {
            const task::Result result{.data = std::string(size, 'x'), .id = "t1", .ticket = {.run = run}};
            std::string line = whole_line(result, LineForm::stored);
            line.pop_back();
            io::Abridged read;
            read.append(line);
            EXPECT_TRUE(identity_of(std::make_shared<task::Result>(result)) == identity_of(read.text()));
        }
    }
}

}  // namespace
}  // namespace warren::submit
