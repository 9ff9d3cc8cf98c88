// The flags and addresses that `connect` and `send` have in common.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "client/uplink.h"
#include "warren/io/cli/flags.h"

namespace warren::chat {

class ClientFlags {
public:
    /// It takes the operands too.
    void add_to(io::Flags& flags);

    // After the parsing. These throw io::Failure.
    [[nodiscard]] Uplink::Options uplink() const;
    [[nodiscard]] std::string nick() const;

private:
    Uplink::Options uplink_;
    std::string nick_;
    std::vector<std::string> addresses_;
    std::optional<std::string> password_file_;
    bool tls_ = false;
    io::TlsFiles tls_files_;
};

}  // namespace warren::chat
