// Signals as callbacks on the loop. They are blocked and read from a descriptor, so that the
// dispositions which our caller gave us stay as they are for the commands that we start.
#pragma once

#include <csignal>
#include <optional>
#include <vector>

#include "warren/io/base/file.h"
#include "warren/io/loop/loop.h"

namespace warren::io {

struct Signal {
    int number;
    /// The terminal sent it to the whole process group, so a command there has it already.
    bool from_terminal;
};

/// Make it before any thread is started, since threads inherit the mask.
class Signals {
public:
    using Handler = std::function<void(Signal)>;

    /// SIGINT and SIGTERM, and SIGHUP unless it is ignored (nohup).
    static std::vector<int> leaving();

    Signals(Loop& loop, Handler handler, const std::vector<int>& numbers = leaving());

private:
    void wait();

    Handler handler_;
    Fd descriptor_;
    FdWatch watch_;
};

/// The mask that the process started with. The first call records it.
const sigset_t& inherited_signal_mask();

/// Whether this signal has come, handled yet or not.
bool has_received(int number);
/// SIGINT, SIGTERM or SIGHUP, if one has come.
std::optional<int> leaving_signal();
inline bool told_to_leave() {
    return leaving_signal().has_value();
}

/// Ends the process as this signal does by default, but without a core file.
void die_by(int number);

}  // namespace warren::io
