// A guarded command with pipes for its input, output, log and statuses. No pipe ever blocks the loop,
// so a command may ignore its input or fill its outputs in any order.
#pragma once

#include <array>
#include <optional>

#include "runners/runner.h"
#include "warren/io/process/guard.h"

namespace warren::worker {

std::vector<io::Launch::Limit> resource_limits(const Limits& limits);

class Child {
public:
    enum class Output { output, log, status };
    struct Events {
        std::function<void(Output, std::string_view)> on_bytes;
        /// After all its bytes.
        std::function<void(const io::Exit&)> on_exit;
        /// Optional: the command has exited, and what it left running has a short while to finish.
        io::Callback on_leftovers;
    };

    /// The descriptors that one has open while it runs.
    static constexpr std::size_t descriptors = 5;

    Child(io::Loop& loop, const Limits& limits, Events events, io::Guard::Cleanup cleanup = {})
        : loop_(loop),
          limits_(limits),
          events_(std::move(events)),
          guard_(loop, std::move(cleanup)),
          failed_start_(loop) {}

    /// For the guard's cleanup.
    void set_note(std::string note) { guard_.set_note(std::move(note)); }

    /// Adds the pipes, WARREN_STATUS_FD and the times to `launch`. Any failure comes as an exit.
    void start(io::Launch launch);
    [[nodiscard]] bool running() const { return guard_.running() || failed_start_.armed(); }
    /// For the command that runs, and for those that start later.
    void set_deadline(std::optional<io::Instant> deadline);
    [[nodiscard]] bool guard_got_term() const { return guard_.got_term(); }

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

    void launch_with_pipes(io::Launch launch);
    void on_exit(const io::Exit& exit);
    void pump_input();
    void await(Output output);
    /// Returns whether more may be waiting.
    bool read_block(Output output);
    End& end_of(Output output) { return outputs_.at(static_cast<std::size_t>(output)); }

    io::Loop& loop_;
    const Limits& limits_;
    Events events_;
    io::Guard guard_;
    io::Timer failed_start_;
    std::optional<io::Instant> deadline_;
    End input_;
    std::string_view unwritten_;
    bool closes_input_ = false;
    bool ending_ = false;
    std::array<End, 3> outputs_;
};

}  // namespace warren::worker
