// A package as a folder: reading, writing and copying one. No link in it is ever followed.
#pragma once

#include <sys/stat.h>

#include <functional>
#include <vector>

#include "tree/entry.h"
#include "warren/io/base/file.h"

namespace warren::tree {

/// Sorted, without "." and "..". `path` is for the message.
std::vector<std::string> names_in(int folder, const std::string& path);
std::vector<std::string> names_in(const std::string& path);
/// Absolute and without links. Empty, with errno set, if there is no such file.
std::string real_path(const std::string& path);
/// With its parents, if they are missing.
void make_folders(const std::string& path, mode_t mode);

struct Found {
    [[nodiscard]] io::Fd open() const;
    [[nodiscard]] std::string link_target() const;

    /// From the walk's root.
    std::string path;
    int folder;
    const char* name;
    struct stat status;
};

/// Each folder before its content.
void walk(const std::string& root, const std::function<void(const Found&)>& visit);

/// What can be known of a folder or a file without reading any content.
struct Scan {
    Totals totals;
    /// Changes whenever the content does. Empty while a change could still share the last one's time.
    std::string stamp;
};
Scan scan(const std::string& root, const Bounds& bounds);

void read_blocks(int file, std::string_view name, const std::function<void(std::string_view)>& take);
void read_folder(const std::string& root, Sink& sink);

/// With modes and times, so that make(1) finds nothing to do in the copy. Makes `to`.
Totals copy_folder(const std::string& from, const std::string& to, const std::stop_token& stop);
/// Returns what a copy will have.
Totals sync_folder(const std::string& root, const std::stop_token& stop);

/// Makes `root`. Its entries must come from an Inspector.
class FolderWriter final : public Sink {
public:
    explicit FolderWriter(std::string root);

    void begin(const Entry& entry) override;
    void write(std::string_view bytes) override { io::write_all(file_.get(), bytes, path_); }

private:
    std::string root_;
    std::string path_;
    io::Fd file_;
};

}  // namespace warren::tree
