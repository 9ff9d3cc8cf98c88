// Writes IRC lines. Whatever a name or a text holds, a line is one command of at most 512 bytes.
#pragma once

#include <string>
#include <string_view>

#include "irc/line.h"
#include "state/model.h"

namespace warren::chat::irc {

/// Which tags a client gets.
struct Tags {
    bool time = false;
    /// `msgid`, and those that the sender gave.
    bool of_message = false;
    std::string_view batch;
};

/// With a dot, by which clients tell a server from a user.
std::string server_word(std::string_view id);
/// Anything as one parameter that is not the last.
std::string parameter(std::string_view text);
std::string login_of(const Identity& who);
std::string host_of(const Identity& who);
/// nick!login@host
std::string mask_of(const Identity& who);

/// `text`, cut to fit, without line breaks, and with its CRLF.
std::string finish_line(std::string_view text);

/// Any number of lines. A message is split at its line breaks, and where it is too long. The
/// msgid of each further line has a dot and a number added.
std::string format_event(const Event& event, std::string_view server, Tags tags);

}  // namespace warren::chat::irc
