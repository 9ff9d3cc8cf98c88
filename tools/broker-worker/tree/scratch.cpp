#include "tree/scratch.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <atomic>
#include <system_error>
#include <thread>

#include "tree/folder.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::tree {
namespace {

constexpr int folder_itself = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
constexpr std::size_t scratch_name_bytes = 8;
constexpr int most_scratch_tries = 100;
// Deeper folders are moved up first, which bounds the stack and the descriptors.
constexpr int deepest_removal = 32;
constexpr std::size_t most_kept_open = 32;
constexpr int most_closing_threads = 4;

// A removed folder's block is freed by its last close, which waits for the disk where that discards
// blocks. The folder's name is gone already, so no task need wait too.
void close_aside(std::vector<io::Fd> folders) {
    static std::atomic<int> threads = 0;
    try {
        if (++threads <= most_closing_threads) {
            return std::thread([folders = std::move(folders)]() mutable {
                       folders.clear();
                       --threads;
                   })
                .detach();
        }
    } catch (const std::system_error&) {
        // They were closed here instead.
    }
    --threads;
}

class Remover {
public:
    bool remove_all(const std::string& path) try {
        return remove(AT_FDCWD, path.c_str(), 0);
    } catch (const io::Failure&) {
        return access(path.c_str(), F_OK) < 0;
    }

    std::vector<io::Fd> take_open_folders() { return std::move(kept_open_); }

private:
    bool remove(int parent, const char* name, int depth) {
        if (unlinkat(parent, name, 0) == 0 || errno == ENOENT) return true;
        struct stat status {};
        if (fstatat(parent, name, &status, AT_SYMLINK_NOFOLLOW) < 0 || !S_ISDIR(status.st_mode)) return false;
        if ((status.st_mode & S_IRWXU) != S_IRWXU) fchmodat(parent, name, S_IRWXU, 0);
        if (depth == deepest_removal) {
            moved_up_ = true;
            return renameat(parent, name, root_, io::random_hex(scratch_name_bytes).c_str()) == 0;
        }
        io::Fd folder(openat(parent, name, folder_itself));
        if (!folder) return false;
        if (depth == 0) root_ = folder.get();
        bool emptied = true;
        do {
            for (const std::string& each : names_in(folder.get(), name))
                emptied = remove(folder.get(), each.c_str(), depth + 1) && emptied;
        } while (depth == 0 && emptied && std::exchange(moved_up_, false));
        if (kept_open_.size() < most_kept_open) kept_open_.push_back(std::move(folder));
        return unlinkat(parent, name, AT_REMOVEDIR) == 0;
    }

    std::vector<io::Fd> kept_open_;
    int root_ = -1;
    bool moved_up_ = false;
};

}  // namespace

io::Fd hold_folder(const std::string& path, Hold hold) {
    io::Fd folder(open(path.c_str(), folder_itself));
    if (!folder || flock(folder.get(), (hold == Hold::alone ? LOCK_EX : LOCK_SH) | LOCK_NB) < 0) return {};
    // Its last holder may have removed it since we opened it.
    struct stat held {};
    struct stat named {};
    const bool is_there = fstat(folder.get(), &held) == 0 && lstat(path.c_str(), &named) == 0 &&
                          held.st_ino == named.st_ino && held.st_uid == geteuid();
    return is_there ? std::move(folder) : io::Fd();
}

bool remove_folder(const std::string& path) {
    return Remover().remove_all(path);
}

std::string Scratch::fresh_path(const std::string& prefix) {
    return prefix + io::random_hex(scratch_name_bytes);
}

void Scratch::sweep(const std::string& prefix) {
    const std::string folder = prefix.substr(0, prefix.rfind('/') + 1);
    const std::string listed = folder.empty() ? "." : folder;
    if (access(listed.c_str(), R_OK) < 0) return;
    for (const std::string& name : names_in(listed)) {
        const std::string path = folder + name;
        if (!path.starts_with(prefix) || path.size() != prefix.size() + 2 * scratch_name_bytes) continue;
        if (path.find_first_not_of("0123456789abcdef", prefix.size()) != std::string::npos) continue;
        if (const io::Fd held = hold_folder(path, Hold::alone)) remove_folder(path);
    }
}

// Another process's sweep may take the folder before we hold it.
Scratch::Scratch(std::string path) : path_(std::move(path)) {
    for (int tries = 1; !hold_; ++tries) {
        if ((mkdir(path_.c_str(), S_IRWXU) < 0 && errno != EEXIST) || tries == most_scratch_tries)
            io::throw_errno(io::ExitCode::write_failed, "cannot make " + path_);
        hold_ = hold_folder(path_, Hold::alone);
        if (!hold_) std::this_thread::sleep_for(std::chrono::milliseconds(tries));
    }
}

Scratch::~Scratch() {
    Remover remover;
    if (!remover.remove_all(path_)) io::warn("cannot remove all of " + path_);
    hold_.reset();
    close_aside(remover.take_open_folders());
}

}  // namespace warren::tree
