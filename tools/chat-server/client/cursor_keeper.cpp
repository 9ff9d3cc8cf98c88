#include "client/cursor_keeper.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "warren/io/loop/signals.h"

namespace warren::chat {
namespace {

constexpr io::Duration cursor_delay = std::chrono::milliseconds(20);
/// A reader that takes nothing for this long may be waiting for our exit.
constexpr io::Duration reader_patience = std::chrono::seconds(5);
constexpr int pipe_check_ms = 2;

/// 0 if standard output is no pipe.
int unread_bytes() {
    struct stat status {};
    int bytes = 0;
    const bool is_pipe = ::fstat(STDOUT_FILENO, &status) == 0 && S_ISFIFO(status.st_mode);
    return is_pipe && ::ioctl(STDOUT_FILENO, FIONREAD, &bytes) == 0 ? bytes : 0;
}

/// False if a signal came first. Throws io::Failure if the reader has gone and left something.
bool await_reader() {
    io::Instant progressed = io::Clock::now();
    for (int unread = unread_bytes(); unread != 0 && io::Clock::now() - progressed < reader_patience;) {
        pollfd pipe{STDOUT_FILENO, 0, 0};
        const bool closed = ::poll(&pipe, 1, pipe_check_ms) > 0;
        if (const int now_unread = unread_bytes(); std::exchange(unread, now_unread) != now_unread) {
            progressed = io::Clock::now();
        } else if (closed) {
            throw io::Failure(io::ExitCode::closed_pipe, "");
        } else if (io::told_to_leave() && io::Clock::now() - progressed > reader_patience / 10) {
            return false;
        }
    }
    return true;
}

}  // namespace

CursorKeeper::CursorKeeper(io::Loop& loop, io::Output& output, const CursorFile& file, const Cursor& cursor)
    : output_(output), file_(file), cursor_(cursor), timer_(loop) {}

void CursorKeeper::schedule() {
    moved_ = true;
    if (!std::exchange(saving_, true)) timer_.start(cursor_delay, [this] { save_behind_output(); });
}

void CursorKeeper::save_behind_output() {
    moved_ = false;
    output_.when_synced([this, printed = cursor_] {
        saving_ = false;
        if (unread_bytes() != 0) return schedule();
        file_.save(printed);
        if (moved_) schedule();
    });
}

void CursorKeeper::finish() {
    if (!saving_) return;
    output_.finish();
    if (output_.has_dropped()) return;
    if (io::is_regular_file(STDOUT_FILENO)) io::sync_file(STDOUT_FILENO, "the output");
    if (await_reader()) file_.save(cursor_);
}

}  // namespace warren::chat
