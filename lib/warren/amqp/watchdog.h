// Ends the wait for a broker that is not going to answer.
//
// A time limit cannot simply end an operation: to learn that a lock is busy, or that an order is unknown,
// takes round trips, however short the limit. So the operation may go on, but only while the broker does
// its part. The watchdog learns that by asking it something cheap, since heartbeats take many seconds.
#pragma once

#include "warren/amqp/connection.h"
#include "warren/io/base/failure.h"

namespace warren::amqp {

/// For a message.
std::string out_of_reach(const Connection& connection);
/// For a question that is given up: an alarm passes, and any other trouble is a broker out of reach.
io::ExitCode code_of_trouble(const Connection& connection);

class Watchdog {
public:
    struct Limits {
        /// For a flag such as --wait.
        static Limits of_wait(io::Instant deadline) { return {deadline, shortest_broker_wait}; }
        /// For a question that a monitor asks, which wants an answer now rather than a better one later.
        static Limits of_status();

        /// Nothing is trouble before this. After it an alarm is, and so are the others if they are set.
        io::Instant deadline;
        /// Without an answer from the broker.
        std::optional<io::Duration> silence;
        /// Without a message from any queue.
        std::optional<io::Duration> stall;
    };
    /// Comes again and again while the trouble lasts.
    using OnTrouble = std::function<void(const std::string& why)>;

    Watchdog(io::Loop& loop, Connection& connection) : connection_(connection), timer_(loop) {}
    ~Watchdog() { question_.close(); }

    /// Replaces any earlier watch.
    void start(Limits limits, OnTrouble on_trouble);
    void cancel();
    /// As of now, whatever the deadline.
    [[nodiscard]] std::optional<std::string> trouble() const;

private:
    void check();
    void ask();

    Connection& connection_;
    io::Timer timer_;
    Limits limits_;
    OnTrouble on_trouble_;
    Channel question_;
    /// Sums of checks, not readings of the clock, so that our own freeze is not blamed on the broker.
    io::Duration silent_for_{};
    io::Duration stalled_for_{};
    std::uint64_t messages_ = 0;
};

}  // namespace warren::amqp
