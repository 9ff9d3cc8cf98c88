// A guarded command with pipes for its input, output, log and statuses. No pipe ever blocks the loop,
// so a command may ignore its input or fill its outputs in any order.
#pragma once

#include <array>
#include <optional>

#include "warren/io/process/guard.h"

namespace warren::worker {

class Child {
public:
    enum class Output { output, log, status };
    struct Events {
        std::function<void(Output, std::string_view)> on_bytes;
        /// After all its bytes.
        std::function<void(const io::Exit&)> on_exit;
    };

    Child(io::Loop& loop, Events events, io::Guard::Cleanup cleanup = {})
        : loop_(loop), events_(std::move(events)), guard_(loop, std::move(cleanup)) {}

    /// For the guard's cleanup.
    void set_note(std::string note) { guard_.set_note(std::move(note)); }

    /// Adds the pipes and WARREN_STATUS_FD to `launch`.
    void start(io::Launch launch);
    [[nodiscard]] bool running() const { return guard_.running(); }

    /// `bytes` must stay valid until they are written, the input is closed or the child has exited.
    void write(std::string_view bytes);
    /// Once all is written.
    void close_input();
    /// Of what `write` was given, also after the exit.
    [[nodiscard]] std::size_t unread_input() const;
    /// Reads at once what waits in a pipe.
    void drain(Output output);

    /// TERM, then KILL; a second call sends KILL at once.
    void end();

private:
    struct End {
        void open(io::Loop& loop, io::Fd pipe, io::FdWatch::Until until);
        void close();

        io::Fd descriptor;
        std::optional<io::FdWatch> watch;
    };

    void pump_input();
    void await(Output output);
    /// Returns whether more may be waiting.
    bool read_block(Output output);
    End& end_of(Output output) { return outputs_.at(static_cast<std::size_t>(output)); }

    io::Loop& loop_;
    Events events_;
    io::Guard guard_;
    End input_;
    std::string_view unwritten_;
    bool closes_input_ = false;
    bool ending_ = false;
    std::array<End, 3> outputs_;
};

}  // namespace warren::worker
