// Standard output that never blocks the loop. Lines are batched within one turn of the loop.
// A producer asks `congested` and holds its source back, so a slow reader costs no memory.
#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <string_view>

#include "warren/io/base/file.h"
#include "warren/io/base/pieces.h"
#include "warren/io/lines/json.h"
#include "warren/io/loop/loop.h"

namespace warren::io {

/// `prometheus` is only for a status, which then prints Metrics instead of events.
enum class Style { json, text, prometheus };

/// An event as one line for people: its name, then key=value pairs.
std::string as_text(const Object& event);

/// For a service whose output is only a report: if our caller closed that, it goes nowhere instead of
/// failing.
void allow_closed_output();

/// A closed pipe throws a quiet Failure (closed_pipe) out of Loop::run, and any other failed write
/// a Failure (write_failed). Catch it there to leave in order; later output is dropped.
class Output {
public:
    explicit Output(Loop& loop, Style style = Style::json, int descriptor = 1);
    /// Writes what is left. That waits for the reader, but only briefly after a signal to leave.
    ~Output();

    void emit(const Object& event);
    /// For news that must not hold its source up: while congested it is left out, which is said once.
    void emit_or_drop(const Object& event);
    void write(std::string_view bytes);
    /// They are made as the reader takes them. What is given later waits behind them.
    void write_pieces(Pieces text);
    /// For a service, whose reader is no person: says so whenever nothing has been read for a while.
    void warn_of_stalls() { warns_of_stalls_ = true; }

    /// Calls back once the system has accepted all that was given so far; never from inside this call.
    void when_written(Callback callback);
    /// The same, and a file is synced first. All that is written in one turn of the loop shares one sync.
    void when_synced(Callback callback);
    /// Some such callback has not come yet.
    [[nodiscard]] bool is_waiting() const { return !marks_.empty() || !later_.empty(); }
    [[nodiscard]] bool congested() const;
    /// Some output was given up, after a failure or a signal.
    [[nodiscard]] bool has_dropped() const { return failed_; }
    [[nodiscard]] Style style() const { return style_; }

    /// As the destructor, but throws if a write fails. Call it after Loop::run, for a true status.
    void finish();
    /// The same, for output that is the point of the command: if a signal cuts it short, `status` 0 becomes
    /// that of the signal.
    [[nodiscard]] int finish(int status);

private:
    struct Mark {
        std::uint64_t position;
        Callback callback;
    };

    /// One of the two.
    struct Later {
        Pieces text;
        Callback when_written;
    };

    [[nodiscard]] std::size_t unsent() const { return buffer_.size() - sent_; }
    void refill();
    void give_up();
    void watch_for_stall();
    void report_stall();
    void write_what_fits();
    void report_failure();
    void flush();

    Style style_;
    Fd own_terminal_;
    int descriptor_;
    bool is_file_;
    bool failed_ = false;
    bool has_dropped_event_ = false;
    bool warns_of_stalls_ = false;
    /// The errno of a failed write that is not reported yet.
    int failure_ = 0;
    std::string buffer_;
    std::size_t sent_ = 0;
    std::uint64_t written_ = 0;
    std::uint64_t synced_ = 0;
    std::deque<Mark> marks_;
    /// Behind the buffer.
    std::deque<Later> later_;
    FdWatch writable_;
    Timer stall_;
    Deferred flush_;
};

/// For a command without a loop: writes to standard output at once, and throws as Output does, or
/// quietly with the status of a signal that has cut it short.
void print(std::string_view bytes);
void print(const Object& event, Style style = Style::json);

}  // namespace warren::io
