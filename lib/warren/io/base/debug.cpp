#include "warren/io/base/debug.h"

#include <unistd.h>

#include "warren/io/base/clock.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/tool.h"

namespace warren::io {

bool is_debugging() {
    static const bool is_on = !environment("WARREN_DEBUG").empty() && environment("WARREN_DEBUG") != "0";
    return is_on;
}

void write_debug(std::string_view message) {
    warn(fmt::format("debug {} [{}] {}", format_time(std::chrono::system_clock::now()), getpid(), message));
}

}  // namespace warren::io
