#include "warren/io/lines/output.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <climits>
#include <utility>

#include "warren/io/base/progress.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/io/loop/signals.h"

namespace warren::io {
namespace {

constexpr std::size_t congestion_bytes = 256 * 1024;
constexpr int leave_check_ms = 100;
constexpr Duration leave_timeout = std::chrono::seconds(1);

// A terminal can stop in the middle of a write (Ctrl-S). Opened anew, it can be non-blocking for us alone.
Fd reopen_terminal(int descriptor) {
    if (isatty(descriptor) == 0) return {};
    const std::string path = fmt::format("/proc/self/fd/{}", descriptor);
    return Fd(open(path.c_str(), O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC));
}

bool becomes_writable(int descriptor, int within_ms) {
    pollfd writable{descriptor, POLLOUT, 0};
    return poll(&writable, 1, within_ms) > 0;
}

// A writable pipe takes PIPE_BUF bytes whole, so lines of several writers do not mix.
std::string_view whole_lines_for_a_pipe(std::string_view bytes) {
    if (bytes.size() <= PIPE_BUF) return bytes;
    const auto line_end = bytes.rfind('\n', PIPE_BUF - 1);
    return bytes.substr(0, line_end == std::string_view::npos ? PIPE_BUF : line_end + 1);
}

}  // namespace

std::string as_text(const Object& event) {
    std::string line;
    for (const Member& member : parse_members(event.text())) {
        if (line.empty()) {
            line = fmt::format("{:<10}", visible(member.value));
        } else if (!member.value.empty()) {
            const bool spaced =
                member.type == Json::Type::string && member.value.find(' ') != std::string::npos;
            line +=
                fmt::format(" {0}={2}{1}{2}", visible(member.key), visible(member.value), spaced ? "\"" : "");
        }
    }
    return std::string(trim(line));
}

void allow_closed_output() {
    if ((fcntl(STDOUT_FILENO, F_GETFL) & O_ACCMODE) != O_RDONLY) return;
    const Fd nowhere(open("/dev/null", O_WRONLY | O_CLOEXEC));
    dup2(nowhere.get(), STDOUT_FILENO);
}

Output::Output(Loop& loop, Style style, int descriptor)
    : style_(style),
      own_terminal_(reopen_terminal(descriptor)),
      descriptor_(own_terminal_ ? own_terminal_.get() : descriptor),
      is_file_(is_regular_file(descriptor)),
      writable_(loop, descriptor_, FdWatch::Until::writable, FdWatch::Sharing::shared),
      flush_(loop, [this] { flush(); }) {}

Output::~Output() {
    try {
        finish();
    } catch (const Failure& failure) {
        if (*failure.what() != '\0') warn(failure.what());
    }
}

void Output::emit(const Object& event) {
    if (style_ == Style::text) {
        write(as_text(event));
    } else {
        write(event.text());
    }
    write("\n");
}

void Output::write(std::string_view bytes) {
    if (failed_) return;
    buffer_ += bytes;
    flush_.schedule();
}

void Output::when_written(Callback callback) {
    if (failed_) return;
    marks_.push_back({written_ + buffer_.size() - sent_, std::move(callback)});
    flush_.schedule();
}

void Output::when_synced(Callback callback) {
    when_written([this, callback = std::move(callback)] {
        if (is_file_ && std::exchange(synced_, written_) != written_) sync_file(descriptor_, "the output");
        callback();
    });
}

bool Output::congested() const {
    return buffer_.size() - sent_ > congestion_bytes;
}

void Output::write_what_fits() {
    if (own_terminal_ && sent_ < buffer_.size()) Progress::erase();
    while (sent_ < buffer_.size() && (is_file_ || becomes_writable(descriptor_, 0))) {
        std::string_view bytes = std::string_view(buffer_).substr(sent_);
        if (!is_file_) bytes = whole_lines_for_a_pipe(bytes);
        const ssize_t count = ::write(descriptor_, bytes.data(), bytes.size());
        if (count < 0 && (errno == EAGAIN || errno == EINTR)) break;
        if (count < 0) {
            failure_ = errno;
            failed_ = true;
            sent_ = buffer_.size();
            break;
        }
        sent_ += static_cast<std::size_t>(count);
        written_ += static_cast<std::size_t>(count);
    }
    if (sent_ >= buffer_.size() - sent_) buffer_.erase(0, std::exchange(sent_, 0));
}

void Output::report_failure() {
    errno = std::exchange(failure_, 0);
    if (errno == EPIPE) throw Failure(ExitCode::closed_pipe, "");
    if (errno != 0) throw_errno(ExitCode::write_failed, "cannot write the output");
}

void Output::flush() {
    write_what_fits();
    if (sent_ < buffer_.size()) writable_.wait([this] { flush(); });
    // Marks that a callback adds wait for the next turn. Those before a failure are still owed.
    for (auto due = marks_.size(); due > 0 && marks_.front().position <= written_; --due) {
        const Callback callback = std::move(marks_.front().callback);
        marks_.pop_front();
        callback();
    }
    report_failure();
}

void Output::finish() {
    std::optional<Instant> give_up;
    for (write_what_fits(); sent_ < buffer_.size(); write_what_fits()) {
        if (!give_up && told_to_leave()) give_up = Clock::now() + leave_timeout;
        if (give_up && Clock::now() >= *give_up) {
            failed_ = true;
            sent_ = buffer_.size();
        } else {
            becomes_writable(descriptor_, leave_check_ms);
        }
    }
    report_failure();
}

void print(std::string_view bytes) {
    write_all(STDOUT_FILENO, bytes, "the output");
}

void print(const Object& event, Style style) {
    print((style == Style::text ? as_text(event) : event.text()) + '\n');
}

}  // namespace warren::io
