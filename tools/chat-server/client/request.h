// What a chat client can ask for, and how that is read from its input.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "warren/io/lines/record.h"

namespace warren::chat {

struct Request {
    /// The numbers are those of chat.proto.
    enum class Op : std::uint8_t { say = 1, tell, join, part, clients, servers, quit };

    [[nodiscard]] bool is_message() const { return op == Op::say || op == Op::tell; }

    Op op = Op::say;
    std::string target;
    std::string text;
    std::optional<io::Json> id;
};

/// What a line that is not JSON means.
enum class PlainLines : std::uint8_t {
    commands,  ///< `tell bob hi`
    text,      ///< --lines
    typed,     ///< text, or `/tell bob hi`
};

/// Throws io::BadValue. `room` is where a text goes that names none.
Request read_request(io::Record& record, PlainLines plain, const std::string& room);

/// With a '#' in front, which a shell makes awkward to type. Throws io::BadValue.
std::string room_named(const std::string& name);

}  // namespace warren::chat
