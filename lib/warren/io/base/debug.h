// What a tool connects to, declares and waits for, on standard error, if WARREN_DEBUG is set.
// Give it no URL, no secret and none of a command's arguments.
#pragma once

#include <fmt/core.h>

#include <string_view>

namespace warren::io {

bool is_debugging();
void write_debug(std::string_view message);

template <typename... Arguments>
void debug(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
    if (is_debugging()) write_debug(fmt::format(format, std::forward<Arguments>(arguments)...));
}

}  // namespace warren::io
