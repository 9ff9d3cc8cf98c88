// What every tool does around its own work: start-up, subcommands and standard error.
#pragma once

#include <functional>
#include <initializer_list>
#include <string>
#include <string_view>
#include <vector>

#include "warren/io/base/failure.h"

namespace warren::io {

using Arguments = std::vector<std::string>;
using EntryPoint = int (*)(const Arguments&);

struct Subcommand {
    std::string_view name;
    EntryPoint entry;
};

/// Runs the subcommand that the first argument names, or else `otherwise` with all arguments.
int dispatch(const Arguments& arguments, std::initializer_list<Subcommand> subcommands,
             const std::function<int(const Arguments&)>& otherwise);

/// The body of main. Makes a closed pipe an error rather than a signal, and turns a Failure into its
/// message and status.
int run_tool(std::string_view name, int argc, char** argv, EntryPoint entry);

std::string_view tool_name();
/// `dispatch` does this. `help_command` then names the subcommand too.
void enter_subcommand(std::string_view name);
std::string help_command();
/// For a subcommand with a manual page of its own, which `page_name` then names.
void enter_subtool(std::string_view name);
std::string page_name();
std::string_view version();

/// Writes "tool: message" to standard error, with control characters made visible.
void warn(std::string_view message);

/// Tells systemd that the service is ready. Does nothing outside systemd.
void notify_ready();

std::string host_name();

/// An environment variable; unset and empty are the same.
std::string environment(const char* name);
/// Also under cron, which may give no HOME. Empty if the user has none.
std::string home_folder();
/// TMPDIR, or /tmp.
std::string temporary_folder();

}  // namespace warren::io
