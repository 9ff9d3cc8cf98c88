// A file or folder on its way to its name: it is written beside that under a hidden one, and moved there
// only once it is whole. A name that cannot be used throws BadValue, and a failed write another Failure.
#pragma once

#include <functional>

#include "warren/files/pack.h"

namespace warren::files {

class Draft {
public:
    /// Makes the folders above `name`. What a crash has left of a draft of the same `owner` is removed.
    Draft(std::filesystem::path root, std::string name, std::string_view owner);
    Draft(const Draft&) = delete;
    ~Draft();

    [[nodiscard]] const std::filesystem::path& path() const { return path_; }
    /// Throws if `commit` would. Returns the names of the files that it would make or replace.
    [[nodiscard]] std::vector<std::string> check() const;
    /// A folder that exists keeps its other files.
    void commit(Unpacker::Durability durability);

private:
    std::filesystem::path root_;
    std::string name_;
    std::filesystem::path path_;
};

}  // namespace warren::files
