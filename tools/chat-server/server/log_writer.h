// Gets each public message into the --log file: every server keeps it until it sees it there, and
// whichever has the token first writes it.
#pragma once

#include <deque>
#include <optional>
#include <string>

#include "server/log_file.h"
#include "server/network_lock.h"
#include "state/history.h"
#include "warren/io/loop/loop.h"

namespace warren::chat {

class LogWriter {
public:
    /// `on_progress` is called when `finished` may have changed.
    LogWriter(io::Loop& loop, NetworkLock& lock, const std::string& path, io::Callback on_progress);

    void add(const Message& message);
    /// Takes the messages that an earlier run stored and may not have logged.
    void add_unlogged(const History& history);

    /// Nothing waits, or the file has refused it for so long that a shutdown should not wait more.
    [[nodiscard]] bool finished() const;
    /// Messages that wait, or were given up.
    [[nodiscard]] std::size_t unlogged() const { return pending_.size() + abandoned_; }

private:
    void check();
    void write();
    void forget_logged();
    void note_failure(const std::string& message);
    void check_soon();

    NetworkLock& lock_;
    std::string path_;
    LogFile file_;
    io::Callback on_progress_;
    NetworkLock::Contender contender_;
    std::deque<Message> pending_;
    std::size_t pending_bytes_ = 0;
    std::size_t abandoned_ = 0;
    std::uint64_t lines_checked_ = 0;
    int checks_without_token_ = 0;
    std::optional<io::Instant> failing_since_;
    bool warned_ = false;
    io::Instant next_renewal_;
    io::Timer timer_;
};

}  // namespace warren::chat
