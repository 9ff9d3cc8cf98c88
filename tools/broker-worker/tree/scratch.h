// Folders that are in use for as long as someone holds their lock. The kernel drops the lock of a
// process that dies, so what a crash left is told from what another process still needs.
#pragma once

#include <string>

#include "warren/io/base/file.h"

namespace warren::tree {

enum class Hold { shared, alone };

/// Empty if the folder is missing, another user's, or held against us. Never waits.
io::Fd hold_folder(const std::string& path, Hold hold);

/// Whatever modes and depth a task left there, and through no link. Returns whether it is gone.
bool remove_folder(const std::string& path);

/// A new private folder, which is removed with this object.
class Scratch {
public:
    /// `prefix` is a path's start, such as "/tmp/warren-task-".
    static std::string fresh_path(const std::string& prefix);
    /// Removes the folders with this prefix that nobody holds.
    static void sweep(const std::string& prefix);

    explicit Scratch(std::string path);
    ~Scratch();

    [[nodiscard]] const std::string& path() const { return path_; }

private:
    std::string path_;
    io::Fd hold_;
};

}  // namespace warren::tree
