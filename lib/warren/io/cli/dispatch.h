// From main to a subcommand.
#pragma once

#include <functional>
#include <initializer_list>
#include <string>
#include <string_view>
#include <vector>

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
/// message and status. If the status is that of a signal that interrupted us, we die by that signal.
int run_tool(std::string_view name, int argc, char** argv, EntryPoint entry);

}  // namespace warren::io
