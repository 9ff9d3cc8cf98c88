// The names of files that travel with a task. Each stays inside the folder that it is relative to.
// A name that does not throws BadValue with the cause.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

namespace warren::files {

inline constexpr std::size_t max_name_bytes = 1024;

/// Without "./" and doubled slashes.
std::string clean_name(std::string_view name);

/// Where a clean name leads from `root`, through any links. It need not exist.
std::filesystem::path path_inside(const std::filesystem::path& root, const std::string& name);

/// What is in a folder, up to any `error`.
std::vector<std::filesystem::directory_entry> entries_of(const std::filesystem::path& folder,
                                                         std::error_code& error);

}  // namespace warren::files
