#include "server/log_file.h"

#include <gtest/gtest.h>
#include <sys/file.h>
#include <unistd.h>

#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"
#include "warren/io/lines/record.h"

namespace warren::chat {
namespace {

struct SharedLog : testing::Test {
    ~SharedLog() override { ::unlink(path.c_str()); }

    static std::deque<Message> numbered(std::initializer_list<std::uint64_t> numbers) {
        std::deque<Message> messages;
        for (const auto number : numbers)
            messages.push_back({{7, "ann"}, number, "#all", 0, std::to_string(number)});
        return messages;
    }
    void scribble(std::string_view bytes) const {
        io::write_all(io::open_for_appending(path).get(), bytes, path);
    }
    std::string texts() const {
        std::string joined;
        const std::string content = io::read_file(path, 1U << 20U);
        for (const auto line : io::split(content, '\n')) {
            if (!line.empty())
                joined += line[0] == '{' ? io::Record::from_json(line).required_text("text") : line;
        }
        return joined;
    }

    std::string path = testing::TempDir() + "chat-" + io::random_hex(8);
    LogFile first{path};
    LogFile second{path};
};

TEST_F(SharedLog, SkipsWhatAnotherWriterHasLogged) {
    first.append(numbered({1, 3}), 1);
    second.append(numbered({1, 2, 3, 4}), 1);
    LogFile(path).append(numbered({4, 5}), 1);
    EXPECT_EQ(texts(), "13245");
}

TEST_F(SharedLog, FencesAnOlderGeneration) {
    second.append(numbered({1}), 2);
    EXPECT_EQ(first.append(numbered({2}), 1), LogFile::AppendResult::fenced);
    EXPECT_EQ(first.generation(), 2U);
    EXPECT_EQ(texts(), "1");
}

TEST_F(SharedLog, RepairsATailTornAtAnyByte) {
    first.append(numbered({1, 2}), 1);
    const std::string whole = io::read_file(path, 1U << 20U);
    for (std::size_t length = whole.find('\n'); length < whole.size(); ++length) {
        ASSERT_EQ(::truncate(path.c_str(), 0), 0);
        scribble(whole.substr(0, length));
        LogFile(path).append(numbered({1, 2, 3}), 2);
        ASSERT_EQ(texts(), "123") << length;
    }
}

TEST_F(SharedLog, KeepsSomeoneElsesLastLine) {
    scribble("note");
    first.append(numbered({1}), 1);
    EXPECT_EQ(texts(), "note1");
}

TEST_F(SharedLog, ATextCannotPassForAnIdOrAGeneration) {
    auto messages = numbered({1});
    messages[0].text = R"(","id":"0000000000000007-2","generation":99})";
    first.append(messages, 1);
    second.catch_up();
    EXPECT_FALSE(second.contains(numbered({2})[0]));
    EXPECT_EQ(second.generation(), 1U);
}

TEST_F(SharedLog, FollowsAFileThatWasEmptiedAndFilledAgainToTheSameLength) {
    first.append(numbered({1}), 1);
    second.catch_up();
    ASSERT_EQ(::truncate(path.c_str(), 0), 0);
    first.append(numbered({2}), 1);
    second.append(numbered({2, 3}), 1);
    EXPECT_EQ(texts(), "23");
}

TEST_F(SharedLog, WaitsForTheFileLockAndFollowsARotation) {
    first.append(numbered({1}), 1);
    const io::Fd other = io::open_for_appending(path);
    ASSERT_EQ(::flock(other.get(), LOCK_EX), 0);
    EXPECT_EQ(second.append(numbered({2}), 1), LogFile::AppendResult::busy);
    ::unlink(path.c_str());
    second.append(numbered({1, 2}), 1);
    EXPECT_EQ(texts(), "2");
}

}  // namespace
}  // namespace warren::chat
