// Any bytes read as the same clean lines however they are cut, and any text is written back as
// nothing but PRIVMSG lines of legal length.
#include <cstdint>

#include "irc/format.h"
#include "irc/line.h"
#include "state/names.h"
#include "warren/algo/invariant.h"
#include "warren/io/base/text.h"

namespace warren::chat::irc {
namespace {

std::vector<Line> read_in_steps(std::string_view bytes, std::size_t step) {
    LineReader reader;
    std::vector<Line> lines;
    for (std::size_t at = 0; at < bytes.size(); at += step) {
        reader.feed(bytes.substr(at, step));
        while (auto line = reader.next()) lines.push_back(std::move(*line));
    }
    return lines;
}

void check_reading(std::string_view bytes) {
    const auto whole = read_in_steps(bytes, bytes.size());
    const auto pieces = read_in_steps(bytes, 1 + bytes.size() % 97);
    WARREN_ASSERT(whole.size() == pieces.size());
    for (std::size_t index = 0; index < whole.size(); ++index) {
        const Line& line = whole[index];
        WARREN_ASSERT(line.command == pieces[index].command && line.parameters == pieces[index].parameters);
        WARREN_ASSERT(line.parameters.size() <= max_parameters);
        for (const auto& word : line.parameters) {
            WARREN_ASSERT(io::is_utf8(word) &&
                          word.find_first_of(std::string_view("\r\n\0", 3)) == std::string::npos);
            WARREN_ASSERT(nick_key(nick_key(word)) == nick_key(word));
        }
    }
}

void check_writing(const std::string& text) {
    const std::string output =
        format_event({Message{{1, text, text, text}, 1, text, 0, text}}, "a.warren", {});
    for (const auto line : io::split(output, '\n')) WARREN_ASSERT(line.size() < 512 && io::is_utf8(line));
    for (const Line& line : read_in_steps(output, output.size())) {
        WARREN_ASSERT(line.command == "PRIVMSG" && line.parameters.size() == 2);
    }
}

}  // namespace
}  // namespace warren::chat::irc

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    const std::string_view bytes(reinterpret_cast<const char*>(data), size);
    warren::chat::irc::check_reading(bytes);
    warren::chat::irc::check_writing(warren::io::repair_utf8(bytes));
    return 0;
}
