#include "leave.h"

#include <exception>

#include "warren/io/signals.h"

namespace warren::submit {

int run_then_leave(io::Loop& loop, amqp::Connection& connection, const io::Callback& wind_up) {
    const io::Signals signals(loop,
                              [&](io::Signal signal) { loop.stop(io::status_of_signal(signal.number)); });
    int status = 0;
    std::exception_ptr failure;
    try {
        status = loop.run();
    } catch (const io::Failure&) {
        failure = std::current_exception();
    }
    wind_up();
    connection.close([&] { loop.stop(); });
    loop.run();
    if (failure) std::rethrow_exception(failure);
    return status;
}

}  // namespace warren::submit
