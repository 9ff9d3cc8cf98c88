// One stored state of a package.
#pragma once

#include <string>

#include "tree/inspector.h"

namespace warren::archive {

struct Revision {
    std::string name;
    /// Counts the package's additions from 1.
    std::uint64_t number = 0;
    std::string added;
    std::string title;
    /// Its metadata is filled in only where that is said.
    tree::Summary content;
};

/// No such package, or no such revision of it.
class NotFound : public io::Failure {
public:
    explicit NotFound(const std::string& message) : Failure(io::ExitCode::said_no, message) {}
};

inline void check_hash(const tree::Summary& content, std::string_view expected) {
    if (content.hash != expected) throw io::BadValue("it is damaged: its content does not match its hash");
}

}  // namespace warren::archive
