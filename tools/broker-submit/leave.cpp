#include "leave.h"

#include "warren/io/loop/signals.h"

namespace warren::submit {

int run_then_leave(io::Loop& loop, amqp::Connection& connection, const io::Callback& clean_up) {
    const io::Signals signals(loop,
                              [&](io::Signal signal) { loop.stop(io::status_of_signal(signal.number)); });
    return loop.run_then([&] {
        clean_up();
        connection.close([&] { loop.stop(); });
    });
}

}  // namespace warren::submit
