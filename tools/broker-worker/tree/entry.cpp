#include "tree/entry.h"

#include <fmt/core.h>

#include <algorithm>
#include <climits>

#include <condition_variable>
#include "warren/io/base/text.h"
#include "warren/io/cli/flags.h"

namespace warren::tree {
namespace {

bool is_absolute(std::string_view path) {
    return path.starts_with('/') || (path.size() > 2 && path.substr(1, 2) == ":/");
}

[[noreturn]] void refuse_path(std::string_view path, std::string_view why) {
    throw io::BadValue(fmt::format("the path {} {}", io::quote(path), why));
}

}  // namespace

void Bounds::add_flags(io::Flags& flags) {
    flags.add_size("--max-size SIZE", "", bytes);
    flags.add_number("--max-entries N", "", entries, 1, 10'000'000);
}

void Bounds::count(Totals& totals, std::uint64_t size) const {
    if (size > bytes - totals.bytes)
        throw io::BadValue(fmt::format("it unpacks to more than {} (--max-size)", io::format_size(bytes)));
    if (totals.entries == entries)
        throw io::BadValue(fmt::format("it has more than {} entries (--max-entries)", entries));
    totals.bytes += size;
    ++totals.entries;
}

std::string clean_path(std::string_view path) {
    if (path.size() > max_path_bytes) refuse_path(path, fmt::format("is over {} bytes long", max_path_bytes));
    std::string clean;
    std::size_t depth = 0;
    for (const std::string_view part : io::split(path, '/')) {
        if (part.empty() || part == ".") continue;
        if (part == "..") refuse_path(path, "has \"..\", which could lead outside the package");
        if (part.size() > NAME_MAX) refuse_path(path, "has a name that is too long for a file");
        if (++depth > max_depth) refuse_path(path, fmt::format("is over {} folders deep", max_depth));
        clean.append(clean.empty() ? "" : "/").append(part);
    }
    if (is_absolute(path) || is_absolute(clean)) refuse_path(path, "is absolute, so outside the package");
    return clean;
}

// After a name, ".." could climb out of another link's target, so it may only come first.
void check_link(const Entry& link) {
    auto may_climb = std::count(link.path.begin(), link.path.end(), '/');
    bool inside =
        !link.target.empty() && !link.target.starts_with('/') && link.target.size() <= max_path_bytes;
    for (const std::string_view part : io::split(link.target, '/')) {
        if (part == "..") {
            inside = inside && may_climb-- > 0;
        } else if (!part.empty() && part != ".") {
            may_climb = 0;
        }
    }
    if (inside) return;
    throw io::BadValue(fmt::format("the link {} to {} could lead outside the package", io::quote(link.path),
                                   io::quote(link.target)));
}

void check_package_name(std::string_view name) {
    io::check_name("package name", name, max_name_bytes);
    const auto is_unfit = [](unsigned char byte) { return byte < ' ' || byte == 0x7f || byte == '\\'; };
    bool fit = std::none_of(name.begin(), name.end(), is_unfit) && !name.ends_with('/');
    for (const std::string_view part : io::split(name, '/'))
        fit = fit && !part.empty() && part != "." && part != "..";
    if (fit) return;
    throw io::BadValue(
        fmt::format("{} is no package name: write words with single slashes between them, "
                    "and no \".\", \"..\", backslash or control character",
                    io::quote(name)));
}

void pause_for(io::Duration duration, const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any().wait_for(lock, stop, duration, [] { return false; });
    check_stop(stop);
}

}  // namespace warren::tree
