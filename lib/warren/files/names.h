// The names of files that travel with a task. Each stays inside the folder that it is relative to.
// All here throw BadValue with the cause.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace warren::files {

inline constexpr std::size_t max_name_bytes = 1024;

/// Without "./" and doubled slashes.
std::string clean_name(std::string_view name);

/// Where a clean name leads from `root`, through any links. It need not exist.
std::filesystem::path path_inside(const std::filesystem::path& root, const std::string& name);

}  // namespace warren::files
