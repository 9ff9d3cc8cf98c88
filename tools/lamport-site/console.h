// Standard input and output of a site that is driven by lines: one command at a time, one reply each.
#pragma once

#include "common.h"
#include "warren/io/lines/input.h"
#include "warren/io/loop/signals.h"

namespace lamport {

struct ConsoleOptions {
    io::Style style = io::Style::json;
    std::size_t max_record = io::default_max_record;
    bool watch = false;
    bool trace = false;
};

/// A protocol message, for --trace and `diagram`.
struct TraceLine {
    site::Lock::Direction direction;
    std::string site;
    std::string type;
    /// The sender of a received message, or the only receiver of a sent one.
    std::optional<std::string> peer;
    /// The message's time stamp, and the site's clock after it.
    std::uint64_t time;
    std::uint64_t clock;
    std::optional<std::string> lock;
};

class Console {
public:
    /// `on_command` throws BadValue, or sees to it that `reply` is called.
    Console(io::Loop& loop, const ConsoleOptions& options, io::Input::Handlers handlers);

    /// No command comes before this, nor after `close`.
    void open() { input_.resume(); }
    void close();
    void reply(const io::Object& event);

    void emit(const io::Object& event) { output_.emit(event); }
    /// Dropped while the reader lags, since other sites must not wait for it.
    void emit_if_read(const io::Object& event);
    void trace(const TraceLine& line);
    /// The exit status, once all is written.
    int finish(int status);

private:
    io::Output output_;
    io::Input input_;
    bool closed_ = false;
    std::size_t backlog_ = 0;
    bool warned_ = false;
};

}  // namespace lamport
