#include "warren/files/names.h"

#include <fmt/core.h>

#include <algorithm>
#include <climits>

#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"

namespace warren::files {
namespace {

[[noreturn]] void refuse_name(std::string_view name, std::string_view why) {
    throw io::BadValue(fmt::format("the path {} {}", io::quote(name), why));
}

}  // namespace

std::string clean_name(std::string_view name) {
    if (name.size() > max_name_bytes) refuse_name(name, fmt::format("is over {} bytes long", max_name_bytes));
    if (name.find('\0') != std::string_view::npos) refuse_name(name, "has a NUL");
    if (name.starts_with('/'))
        refuse_name(name, "is absolute; go to a folder above it, and give a relative one");
    std::string clean;
    for (const std::string_view part : io::split(name, '/')) {
        if (part.empty() || part == ".") continue;
        if (part == "..") refuse_name(name, R"(has "..", which could lead out of its folder)");
        if (part.size() > NAME_MAX) refuse_name(name, "has a name that is too long for a file");
        clean.append(clean.empty() ? "" : "/").append(part);
    }
    if (clean.empty()) refuse_name(name, "names nothing inside the folder");
    return clean;
}

std::filesystem::path path_inside(const std::filesystem::path& root, const std::string& name) {
    std::error_code error;
    const std::filesystem::path real_root = std::filesystem::canonical(root, error);
    std::filesystem::path path;
    if (!error) path = std::filesystem::weakly_canonical(real_root / name, error);
    if (error) refuse_name(name, "cannot be followed: " + error.message());
    if (std::ranges::mismatch(real_root, path).in1 != real_root.end())
        refuse_name(name, "has a link that leads out of its folder, to " + io::quote(path.native()));
    return path;
}

std::vector<std::filesystem::directory_entry> entries_of(const std::filesystem::path& folder,
                                                         std::error_code& error) {
    std::vector<std::filesystem::directory_entry> entries;
    for (std::filesystem::directory_iterator each(folder, error); !error && each != end(each);
         each.increment(error))
        entries.push_back(*each);
    return entries;
}

}  // namespace warren::files
