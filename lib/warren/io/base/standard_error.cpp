#include "warren/io/base/standard_error.h"

#include <fmt/core.h>
#include <poll.h>
#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <condition_variable>
#include <csignal>
#include <deque>
#include <mutex>
#include <thread>

#include "warren/io/base/file.h"
#include "warren/io/base/tool.h"

namespace warren::io {
namespace {

constexpr std::size_t max_unread_error_bytes = std::size_t{1} << 20U;
/// Long enough that a message stays in order with the standard output, if its reader keeps up.
constexpr std::chrono::milliseconds ordering_wait{10};
constexpr std::chrono::seconds stalled_after{1};

/// There is nowhere to report a failure.
void write_error_now(std::string_view bytes) {
    while (!bytes.empty()) {
        const ssize_t count = ::write(STDERR_FILENO, bytes.data(), bytes.size());
        if (count < 0 && errno != EAGAIN && errno != EINTR) return;
        pollfd writable{STDERR_FILENO, POLLOUT, 0};
        if (count < 0) poll(&writable, 1, -1);
        if (count > 0) bytes.remove_prefix(static_cast<std::size_t>(count));
    }
}

class ErrorWriter {
public:
    /// It is never destroyed, since its thread may be stuck in a write when the process ends.
    static ErrorWriter& instance() {
        static std::atomic<ErrorWriter*> writer = new ErrorWriter;
        // A fork has neither the thread nor a mutex that it can trust.
        if (writer.load()->owner_ != getpid()) writer = new ErrorWriter;
        return *writer;
    }

    void write(std::string_view message) {
        std::unique_lock lock(mutex_);
        if (unread_bytes_ >= max_unread_error_bytes) {
            ++dropped_;
            return;
        }
        const bool kept_up = unread_.empty();
        push(std::string(message));
        if (!start_thread() || !kept_up) return;
        changed_.wait_for(lock, ordering_wait, [this] { return unread_.empty(); });
    }

    bool keeps_up() {
        const std::lock_guard lock(mutex_);
        return unread_.empty();
    }

    void flush() {
        std::unique_lock lock(mutex_);
        // With no thread to be had, the last words are worth a wait.
        while (!unread_.empty() && !start_thread()) write_next(lock);
        while (!unread_.empty() && changed_.wait_for(lock, stalled_after) != std::cv_status::timeout) {
        }
    }

private:
    void push(std::string message) {
        unread_bytes_ += message.size();
        unread_.push_back(std::move(message));
        changed_.notify_all();
    }

    bool start_thread() {
        if (has_thread_) return true;
        // Signals are for the loop.
        sigset_t all;
        sigset_t before;
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        try {
            std::thread([this] { serve(); }).detach();
            has_thread_ = true;
        } catch (const std::system_error&) {
            // The messages wait for the next try.
        }
        pthread_sigmask(SIG_SETMASK, &before, nullptr);
        return has_thread_;
    }

    [[noreturn]] void serve() {
        std::unique_lock lock(mutex_);
        for (;;) {
            changed_.wait(lock, [this] { return !unread_.empty(); });
            write_next(lock);
        }
    }

    void write_next(std::unique_lock<std::mutex>& lock) {
        const std::string message = unread_.front();
        lock.unlock();
        write_error_now(message);
        lock.lock();
        unread_bytes_ -= message.size();
        unread_.pop_front();
        if (unread_.empty() && dropped_ > 0) {
            push(fmt::format("{}: {} messages were dropped, since standard error was not being read\n",
                             tool_name(), std::exchange(dropped_, 0)));
        }
        changed_.notify_all();
    }

    pid_t owner_ = getpid();
    std::mutex mutex_;
    std::condition_variable changed_;
    std::deque<std::string> unread_;
    std::size_t unread_bytes_ = 0;
    std::size_t dropped_ = 0;
    bool has_thread_ = false;
};

}  // namespace

void write_standard_error(std::string_view message) {
    is_regular_file(STDERR_FILENO) ? write_error_now(message) : ErrorWriter::instance().write(message);
}

void decorate_standard_error(std::string_view text) {
    if (ErrorWriter::instance().keeps_up()) write_standard_error(text);
}

void flush_standard_error() {
    ErrorWriter::instance().flush();
}

}  // namespace warren::io
