#include "warren/files/draft.h"

#include <fmt/core.h>

#include "warren/io/base/failure.h"

namespace warren::files {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void fail_to_write(const std::string& name, std::error_code error) {
    const std::string message = fmt::format("cannot write {}: {}", io::quote(name), error.message());
    if (error == std::errc::not_a_directory || error == std::errc::file_exists) throw io::BadValue(message);
    throw io::Failure(io::ExitCode::write_failed, message);
}

/// Of a folder that we have made.
std::vector<std::string> children_of(const fs::path& folder, const std::string& name) {
    std::vector<std::string> children;
    std::error_code error;
    for (const fs::directory_entry& each : entries_of(folder, error))
        children.push_back(each.path().filename());
    if (error) fail_to_write(name, error);
    return children;
}

bool is_folder(const fs::path& path) {
    std::error_code error;
    return fs::is_directory(path, error);
}

void check_move(const fs::path& from, const fs::path& root, const std::string& name,
                std::vector<std::string>& files) {
    const fs::path to = path_inside(root, name);
    std::error_code error;
    if (fs::exists(to, error) && fs::status(to, error).type() != fs::status(from, error).type()) {
        throw io::BadValue(fmt::format("cannot write {}: something other than a {} has that name",
                                       io::quote(name), is_folder(from) ? "folder" : "file"));
    }
    if (!is_folder(from)) return files.push_back(name);
    for (const std::string& child : children_of(from, name))
        check_move(from / child, root, fmt::format("{}/{}", name, child), files);
}

void move_in(const fs::path& from, const fs::path& root, const std::string& name,
             Unpacker::Durability durability) {
    const fs::path to = path_inside(root, name);
    if (is_folder(from) && is_folder(to)) {
        for (const std::string& child : children_of(from, name))
            move_in(from / child, root, fmt::format("{}/{}", name, child), durability);
        return;
    }
    std::error_code error;
    fs::rename(from, to, error);
    if (error) fail_to_write(name, error);
    if (durability == Unpacker::Durability::synced) io::sync_folder_of(to);
}

}  // namespace

Draft::Draft(fs::path root, std::string name, std::string_view owner)
    : root_(std::move(root)), name_(std::move(name)) {
    const fs::path place = path_inside(root_, name_);
    // A folder that exists may be a file system of its own.
    const fs::path folder = is_folder(place) ? place : place.parent_path();
    path_ = folder / fmt::format(".warren-{:016x}", io::short_sha256(fmt::format("{}/{}", owner, name_)));
    std::error_code error;
    fs::create_directories(folder, error);
    if (!error) fs::remove_all(path_, error);
    if (error) fail_to_write(name_, error);
}

Draft::~Draft() {
    std::error_code error;
    fs::remove_all(path_, error);
}

std::vector<std::string> Draft::check() const {
    std::vector<std::string> files;
    check_move(path_, root_, name_, files);
    return files;
}

void Draft::commit(Unpacker::Durability durability) {
    move_in(path_, root_, name_, durability);
}

}  // namespace warren::files
