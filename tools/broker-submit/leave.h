// The orderly end of a run, whatever ends it.
#pragma once

#include "warren/amqp/connection.h"

namespace warren::submit {

/// Runs the loop until it is stopped, a signal comes or a Failure is thrown. Then calls `clean_up` and
/// closes the connection, so that what was written is also acknowledged. Returns the loop's status.
int run_then_leave(io::Loop& loop, amqp::Connection& connection, const io::Callback& clean_up);

}  // namespace warren::submit
