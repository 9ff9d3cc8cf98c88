// The name of the running tool, and the messages that carry it.
#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "warren/io/base/failure.h"

namespace warren::io {

/// `name` must stay valid.
void set_tool_name(std::string_view name);
std::string_view tool_name();
/// `dispatch` does this. `help_command` then names the subcommand too.
void enter_subcommand(std::string_view name);
std::string help_command();
/// For a subcommand with a manual page of its own, which `page_name` then names.
void enter_subtool(std::string_view name);
std::string page_name();
std::string_view version();

/// Writes "tool: message" to standard error, with control characters made visible. It never blocks.
void warn(std::string_view message);

/// Throws a Failure (usage) that points to --help.
[[noreturn]] void throw_usage(std::string_view problem);
/// Makes a BadValue from `check` wrong usage.
void check_usage(const std::function<void()>& check);

}  // namespace warren::io
