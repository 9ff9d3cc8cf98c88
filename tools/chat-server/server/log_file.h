// The --log file, which several servers may share. The file itself says what has been logged and
// under which generation of the token, so a writer needs to trust nobody's memory.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <deque>
#include <string>
#include <string_view>

#include "state/model.h"
#include "warren/algo/chat/seen_set.h"
#include "warren/io/base/file.h"

namespace warren::chat {

/// Every call may throw io::Failure.
class LogFile {
public:
    enum class AppendResult : std::uint8_t {
        written,
        busy,    ///< Another process has the file lock.
        fenced,  ///< A later generation has written.
    };

    explicit LogFile(std::string path);

    /// Reads what others have appended, and follows a rotation.
    void catch_up();
    /// Appends, in one piece, those of `messages` that the file lacks.
    AppendResult append(const std::deque<Message>& messages, std::uint64_t generation);

    [[nodiscard]] bool contains(const Message& message) const {
        return logged_.contains(message.from.session, message.number);
    }
    /// Of ours, read or written so far.
    [[nodiscard]] std::uint64_t lines() const { return lines_; }
    [[nodiscard]] std::uint64_t generation() const { return generation_; }

private:
    void open();
    [[nodiscard]] bool was_rotated() const;
    [[nodiscard]] off_t size() const;
    [[nodiscard]] std::string read_at(off_t offset, std::size_t count) const;
    [[nodiscard]] bool ends_line_at(off_t offset) const;
    void start_over();
    void read_lines();
    void note(std::string_view line);
    void repair_tail();

    std::string path_;
    io::Fd file_;
    off_t offset_ = 0;       ///< The end of the last whole line that we have read.
    std::string last_read_;  ///< The bytes just before it, which name a message.
    algo::SeenSet logged_;
    std::uint64_t lines_ = 0;
    std::uint64_t generation_ = 0;
};

}  // namespace warren::chat
