#include "warren/io/base/tool.h"

#include <fmt/core.h>

#include <cstring>

#include "warren/io/base/progress.h"
#include "warren/io/base/standard_error.h"
#include "warren/io/base/text.h"

namespace warren::io {
namespace {

std::string_view current_tool = "warren";
std::string_view current_subtool;
std::string current_subcommands;

// A message may repeat a broker's URL that was given in the place of a file or a name.
std::string without_passwords(std::string text) {
    constexpr std::string_view placeholder = ":PASSWORD";
    for (auto start = text.find("://"); start != std::string::npos; start = text.find("://", start)) {
        start += 3;
        const std::string_view url = std::string_view(text).substr(start, text.find(' ', start) - start);
        const auto colon = url.find(':');
        const auto at = url.rfind('@');
        if (at != std::string_view::npos && colon < at) text.replace(start + colon, at - colon, placeholder);
    }
    return text;
}

}  // namespace

void throw_errno(ExitCode code, std::string_view what) {
    const int error = errno;
    throw SystemFailure(code, fmt::format("{}: {}", what, std::strerror(error)), error);
}

void set_tool_name(std::string_view name) {
    current_tool = name;
}

std::string_view tool_name() {
    return current_tool;
}

void enter_subtool(std::string_view name) {
    current_subtool = name;
}

void enter_subcommand(std::string_view name) {
    current_subcommands += fmt::format(" {}", name);
}

std::string help_command() {
    return fmt::format("{}{} --help", current_tool, current_subcommands);
}

std::string page_name() {
    return fmt::format("{}{}{}", current_tool, current_subtool.empty() ? "" : "-", current_subtool);
}

std::string_view version() {
    return WARREN_VERSION;
}

void warn(std::string_view message) {
    Progress::erase();
    write_standard_error(fmt::format("{}: {}\n", current_tool, without_passwords(visible(message))));
}

void throw_usage(std::string_view problem) {
    throw Failure(ExitCode::usage, fmt::format("{}; see {}", problem, help_command()));
}

void check_usage(const std::function<void()>& check) {
    try {
        check();
    } catch (const BadValue& error) {
        throw_usage(error.what());
    }
}

}  // namespace warren::io
