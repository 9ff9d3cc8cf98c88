// Reads IRC lines from a stream of bytes (https://modern.ircdocs.horse, "Message Format").
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace warren::chat::irc {

/// The protocol's 512 bytes and 8191 of tags. Either may use the other's share.
inline constexpr std::size_t max_input_line = 8703;
/// Without the CRLF and the tags.
inline constexpr std::size_t max_line_body = 510;
inline constexpr std::size_t max_client_tags = 4094;
inline constexpr std::size_t max_parameters = 15;

/// All of it is UTF-8 without CR, LF or NUL. The source is dropped.
struct Line {
    std::string command;  ///< In upper case.
    std::vector<std::string> parameters;
    /// Those that start with a plus, each key once, still escaped and with semicolons between them.
    std::string client_tags;
    enum class Length : std::uint8_t { legal, beyond_protocol, beyond_buffer } length = Length::legal;
};

class LineReader {
public:
    /// Take all lines before feeding more: what waits in here is not bounded otherwise.
    void feed(std::string_view bytes) { buffer_.append(bytes); }
    /// Skips blank lines. Bytes that are not UTF-8 are read as Latin-1.
    std::optional<Line> next();

private:
    std::string buffer_;
    std::size_t start_ = 0;
    bool skipping_ = false;
};

}  // namespace warren::chat::irc
