// A client's events as lines for people.
#pragma once

#include <string>

#include "warren/io/lines/json.h"

namespace warren::chat {

/// With its newline, and with control characters made visible.
std::string readable_line(const io::Object& event);

}  // namespace warren::chat
