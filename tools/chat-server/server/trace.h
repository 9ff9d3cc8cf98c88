// The steps of the token and shutdown protocols, for --trace.
#pragma once

#include <functional>
#include <string_view>

#include "warren/io/lines/json.h"

namespace warren::chat {

using Trace = std::function<void(const io::Object& step)>;

inline io::Object trace_step(std::string_view step) {
    return io::event("trace").add("step", step);
}

}  // namespace warren::chat
