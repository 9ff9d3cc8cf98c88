// A name that one process at a time may have, on the whole broker. It is an exclusive queue, so it goes
// with its owner's connection. The broker needs a moment to notice that an owner was killed, and after
// a lost connection the owner is most likely our own old self: so both are waited out.
#pragma once

#include "warren/amqp/connection.h"
#include "warren/io/loop/retry.h"

namespace warren::amqp {

class ExclusiveName {
public:
    /// If it is still taken after `timeout`, and never was ours, Failure (try_again) with the message
    /// `taken` leaves the loop.
    ExclusiveName(io::Loop& loop, Connection& connection, std::string queue, io::Duration timeout,
                  std::string taken);

    /// Each time the connection has opened.
    void acquire(const io::Callback& done);
    [[nodiscard]] bool was_acquired() const { return was_acquired_; }

private:
    Connection& connection_;
    std::string queue_;
    io::Duration timeout_;
    std::string taken_;
    io::Retry retry_;
    std::optional<io::Instant> first_try_;
    bool was_acquired_ = false;
    bool has_warned_ = false;
};

}  // namespace warren::amqp
