// The clients' password, which `serve` and `connect` read alike.
#pragma once

#include <string>

#include "warren/io/base/failure.h"
#include "warren/io/base/file.h"

namespace warren::chat {

inline std::string read_password(const std::string& path) {
    std::string password = io::read_setting(path);
    if (password.empty() || password.find('\n') != std::string::npos) {
        throw io::BadValue(path + " must hold a password on one line");
    }
    return password;
}

}  // namespace warren::chat
