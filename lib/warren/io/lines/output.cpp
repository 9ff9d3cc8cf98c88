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
constexpr Duration stall_time = std::chrono::seconds(5);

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
      stall_(loop),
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

void Output::emit_or_drop(const Object& event) {
    if (!congested()) return emit(event);
    if (!std::exchange(has_dropped_event_, true))
        warn("the output is not read as fast as it comes, so some events that only report are left out");
}

void Output::write(std::string_view bytes) {
    if (failed_) return;
    if (!later_.empty()) return write_pieces(pieces_of(std::string(bytes)));
    buffer_ += bytes;
    flush_.schedule();
}

void Output::write_pieces(Pieces text) {
    if (failed_) return;
    if (!later_.empty() || text(buffer_)) later_.push_back({.text = std::move(text)});
    flush_.schedule();
}

void Output::refill() {
    while (!later_.empty() && (!later_.front().text || unsent() <= congestion_bytes)) {
        Later& next = later_.front();
        if (next.text && next.text(buffer_)) continue;
        if (!next.text) marks_.push_back({written_ + unsent(), std::move(next.when_written)});
        later_.pop_front();
    }
}

void Output::give_up() {
    failed_ = true;
    sent_ = buffer_.size();
    later_.clear();
}

void Output::when_written(Callback callback) {
    if (failed_) return;
    if (later_.empty()) {
        marks_.push_back({written_ + unsent(), std::move(callback)});
    } else {
        later_.push_back({.when_written = std::move(callback)});
    }
    flush_.schedule();
}

void Output::when_synced(Callback callback) {
    when_written([this, callback = std::move(callback)] {
        if (is_file_ && std::exchange(synced_, written_) != written_) sync_file(descriptor_, "the output");
        callback();
    });
}

bool Output::congested() const {
    return !later_.empty() || unsent() > congestion_bytes;
}

void Output::write_what_fits() {
    refill();
    if (own_terminal_ && unsent() > 0) Progress::erase();
    while (unsent() > 0 && (is_file_ || becomes_writable(descriptor_, 0))) {
        std::string_view bytes = std::string_view(buffer_).substr(sent_);
        if (!is_file_) bytes = whole_lines_for_a_pipe(bytes);
        const ssize_t count = ::write(descriptor_, bytes.data(), bytes.size());
        if (count < 0 && (errno == EAGAIN || errno == EINTR)) break;
        if (count < 0) {
            failure_ = errno;
            give_up();
            break;
        }
        sent_ += static_cast<std::size_t>(count);
        written_ += static_cast<std::size_t>(count);
        if (sent_ >= unsent()) buffer_.erase(0, std::exchange(sent_, 0));
        refill();
    }
}

void Output::watch_for_stall() {
    stall_.start(stall_time, [this, before = written_] {
        if (unsent() == 0) return;
        if (written_ != before) return watch_for_stall();
        report_stall();
        when_written([this] { warns_of_stalls_ = true; });
    });
}

void Output::report_stall() {
    if (!std::exchange(warns_of_stalls_, false)) return;
    warn(fmt::format("nobody has read the output for {}; the work waits until it is read",
                     format_duration(stall_time)));
}

void Output::report_failure() {
    errno = std::exchange(failure_, 0);
    if (errno == EPIPE) throw Failure(ExitCode::closed_pipe, "");
    if (errno != 0) throw_errno(ExitCode::write_failed, "cannot write the output");
}

void Output::flush() {
    write_what_fits();
    if (unsent() > 0) writable_.wait([this] { flush(); });
    if (unsent() > 0 && warns_of_stalls_ && !stall_.armed()) watch_for_stall();
    // Marks that a callback adds wait for the next turn. Those before a failure are still owed.
    for (auto due = marks_.size(); due > 0 && marks_.front().position <= written_; --due) {
        const Callback callback = std::move(marks_.front().callback);
        marks_.pop_front();
        callback();
    }
    report_failure();
}

void Output::finish() {
    std::optional<Instant> deadline;
    Instant read_at = Clock::now();
    auto read_up_to = written_;
    for (write_what_fits(); unsent() > 0; write_what_fits()) {
        if (std::exchange(read_up_to, written_) != written_) read_at = Clock::now();
        if (Clock::now() - read_at >= stall_time) report_stall();
        if (!deadline && told_to_leave()) deadline = Clock::now() + leave_timeout;
        if (deadline && Clock::now() >= *deadline) {
            give_up();
            if (descriptor_ != STDERR_FILENO)
                warn("interrupted before the output was read, so it is cut short");
        } else {
            becomes_writable(descriptor_, leave_check_ms);
        }
    }
    report_failure();
}

int Output::finish(int status) {
    finish();
    const std::optional<int> signal = status == 0 && failed_ ? leaving_signal() : std::nullopt;
    return signal ? status_of_signal(*signal) : status;
}

void print(std::string_view bytes) {
    // Signals stay blocked once a loop has watched for them, so a plain write could not be interrupted.
    Loop loop;
    Output output(loop);
    output.write(bytes);
    if (const int status = output.finish(0); status != 0) throw Failure(static_cast<ExitCode>(status), "");
}

void print(const Object& event, Style style) {
    print((style == Style::text ? as_text(event) : event.text()) + '\n');
}

}  // namespace warren::io
