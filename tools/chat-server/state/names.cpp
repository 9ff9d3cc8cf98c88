#include "state/names.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <clocale>
#include <cwctype>

#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

bool is_control(char byte) {
    return static_cast<unsigned char>(byte) < 0x20 || byte == 0x7f;
}

/// Takes one character off valid UTF-8.
char32_t take_character(std::string_view& text) {
    const auto lead = static_cast<unsigned char>(text.front());
    const std::size_t length = lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    char32_t character = length == 1 ? lead : lead & (0x7fU >> length);
    for (const char byte : text.substr(1, length - 1)) {
        character = character << 6U | (static_cast<unsigned char>(byte) & 0x3fU);
    }
    text.remove_prefix(std::min(length, text.size()));
    return character;
}

std::string fold_case(std::string_view text) {
    // Not the user's locale: every server must fold alike, also under cron's LANG=C.
    static const locale_t unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
    const bool ascii = std::all_of(text.begin(), text.end(), [](char byte) { return (byte & 0x80) == 0; });
    if (ascii || unicode == nullptr || !io::is_utf8(text)) return io::ascii_lower(text);
    std::string folded;
    while (!text.empty()) {
        io::append_utf8(folded, towlower_l(towupper_l(take_character(text), unicode), unicode));
    }
    return folded;
}

void check_printable_name(std::string_view what, std::string_view name) {
    io::check_name(what, name, max_name_bytes);
    if (std::any_of(name.begin(), name.end(), is_control)) {
        throw io::BadValue(fmt::format("the {} {} has a control character", what, io::quote(name)));
    }
}

}  // namespace

void check_nick(std::string_view nick) {
    check_printable_name("nickname", nick);
}

void check_room(std::string_view room) {
    check_printable_name("room", room);
    if (room.size() < 2 || room.front() != '#' || room.find_first_of(" ,") != std::string_view::npos) {
        throw io::BadValue(
            fmt::format("the room {} is not # and a name without space or comma", io::quote(room)));
    }
}

void check_text(std::string_view text) {
    if (text.empty()) throw io::BadValue("the text is empty");
    if (text.size() > max_text_bytes) {
        throw io::BadValue(fmt::format("the text has {} bytes, and the limit is {}; send it in parts",
                                       text.size(), io::format_size(max_text_bytes)));
    }
    if (!io::is_utf8(text)) throw io::BadValue("the text is not UTF-8 (Latin-1?)");
}

std::string irc_word(std::string_view name) {
    constexpr std::string_view never = " ,*?!@";
    constexpr std::string_view not_first = "#&:$+~%";
    std::string word(name);
    std::replace_if(
        word.begin(), word.end(),
        [&](char byte) { return is_control(byte) || never.find(byte) != std::string_view::npos; }, '_');
    if (word.empty()) return "_";
    if (not_first.find(word.front()) != std::string_view::npos) word.front() = '_';
    return word;
}

std::string nick_key(std::string_view nick) {
    return fold_case(irc_word(nick));
}

std::string room_key(std::string_view room) {
    return fold_case(room);
}

std::string format_message_id(MessageId id) {
    return fmt::format("{:016x}-{}", id.session, id.number);
}

std::optional<MessageId> parse_message_id(std::string_view text) {
    MessageId id;
    const char* const end = text.data() + text.size();
    const auto session = std::from_chars(text.data(), end, id.session, 16);
    if (session.ec != std::errc() || session.ptr == end || *session.ptr != '-') return std::nullopt;
    const auto number = std::from_chars(session.ptr + 1, end, id.number);
    return number.ec == std::errc() && number.ptr == end ? std::optional(id) : std::nullopt;
}

std::string fallback_nick(std::string_view nick, SessionId session) {
    const std::string suffix = fmt::format("_{:06x}", session & 0xffffffU);
    return std::string(io::utf8_prefix(nick, max_name_bytes - suffix.size())) + suffix;
}

}  // namespace warren::chat
