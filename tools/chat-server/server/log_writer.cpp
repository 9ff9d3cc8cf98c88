#include "server/log_writer.h"

#include <fmt/format.h>

#include "state/replay.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::chat {
namespace {

using namespace std::chrono_literals;

constexpr io::Duration log_batch_time = 100ms;
constexpr io::Duration log_timeout = 10s;
/// Two sides of a split that share the file take turns in making a newer token.
constexpr io::Duration renewal_interval = 1s;
constexpr std::size_t max_unlogged_bytes = std::size_t{256} << 20U;

std::size_t message_bytes(const Message& message) {
    return sizeof message + message.text.size();
}

}  // namespace

LogWriter::LogWriter(io::Loop& loop, NetworkLock& lock, const std::string& path, io::Callback on_progress)
    : lock_(lock), path_(path), file_(path), on_progress_(std::move(on_progress)), timer_(loop) {
    contender_.on_granted = [this] { write(); };
    lock_.observe(file_.generation());
}

void LogWriter::add(const Message& message) {
    if (message.recipient != 0 || message.kind == Message::Kind::irc_tags || file_.contains(message)) return;
    pending_.push_back(message);
    for (pending_bytes_ += message_bytes(message); pending_bytes_ > max_unlogged_bytes;
         pending_.pop_front()) {
        pending_bytes_ -= message_bytes(pending_.front());
        if (abandoned_++ != 0) continue;
        io::warn(fmt::format("messages are missing from {}: more than {} waited for the token or the file",
                             path_, io::format_size(max_unlogged_bytes)));
    }
    check_soon();
}

void LogWriter::add_unlogged(const History& history) {
    for (Index next = std::max(history.begin(), history.state().logged); next < history.end();) {
        for (const HistoryEntry& entry : history.entries_from(next)) {
            ++next;
            if (!entry.message || entry.message->room.empty()) continue;
            if (const auto message = message_of(entry)) add(*message);
        }
    }
}

void LogWriter::check_soon() {
    if (!pending_.empty() && !timer_.armed()) timer_.start(log_batch_time, [this] { check(); });
}

void LogWriter::check() {
    try {
        file_.catch_up();
    } catch (const io::Failure& failure) {
        note_failure(failure.what());
    }
    forget_logged();
    if (pending_.empty()) {
        lock_.release(contender_);
    } else if (!contender_.request_id) {
        lock_.acquire(contender_);
    }
    checks_without_token_ = pending_.empty() || lock_.has_holder() ? 0 : checks_without_token_ + 1;
    if (checks_without_token_ == log_timeout / log_batch_time) {
        io::warn("messages wait for " + path_ + ": this part of the network has no token; see --quorum");
    }
    check_soon();
    on_progress_();
}

void LogWriter::write() {
    auto outcome = LogFile::AppendResult::busy;
    try {
        outcome = file_.append(pending_, lock_.generation());
        if (outcome == LogFile::AppendResult::busy) {
            failing_since_ = failing_since_.value_or(io::Clock::now());
            if (finished())
                note_failure(fmt::format("cannot log to {}: another process keeps it locked", path_));
        } else {
            failing_since_.reset();
            warned_ = false;
        }
    } catch (const io::Failure& failure) {
        note_failure(failure.what());
    }
    forget_logged();
    if (outcome == LogFile::AppendResult::fenced && io::Clock::now() >= next_renewal_) {
        next_renewal_ = io::Clock::now() + renewal_interval;
        lock_.observe(file_.generation());
        lock_.renew();
    }
    lock_.release(contender_);
    on_progress_();
}

void LogWriter::forget_logged() {
    if (std::exchange(lines_checked_, file_.lines()) == file_.lines()) return;
    std::erase_if(pending_, [this](const Message& message) { return file_.contains(message); });
    pending_bytes_ = 0;
    for (const Message& message : pending_) pending_bytes_ += message_bytes(message);
}

void LogWriter::note_failure(const std::string& message) {
    failing_since_ = failing_since_.value_or(io::Clock::now());
    if (!std::exchange(warned_, true)) io::warn(message + "; the messages are kept, and we try again");
}

bool LogWriter::finished() const {
    return pending_.empty() || (failing_since_ && io::Clock::now() - *failing_since_ > log_timeout);
}

}  // namespace warren::chat
