#include "client/key_filter.h"

#include <array>
#include <utility>

#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

constexpr std::size_t max_escape_bytes = 32;
constexpr std::size_t max_letter_bytes = 4;

/// Enter, and Ctrl with A, B, D, E, F, H, L, U and W.
constexpr std::string_view editing_controls = "\r\n\x01\x02\x04\x05\x06\x08\x0c\x15\x17";

/// What follows ESC [ or ESC O for Left, Right, Home, End and Delete, and the key that libedit gets.
constexpr std::array<std::pair<std::string_view, std::string_view>, 7> editing_escapes{{
    {"D", "\x02"},
    {"C", "\x06"},
    {"H", "\x01"},
    {"1~", "\x01"},
    {"F", "\x05"},
    {"4~", "\x05"},
    {"3~", "\x1b[3~"},
}};

bool is_within(char byte, unsigned least, unsigned most) {
    return static_cast<unsigned char>(byte) >= least && static_cast<unsigned char>(byte) <= most;
}

}  // namespace

std::string KeyFilter::feed(std::string_view bytes) {
    std::string keys;
    for (const char byte : bytes) {
        if (!is_within(byte, 0x80, 0xbf)) keys += take_letter();
        keys += press(byte);
    }
    return keys;
}

std::string KeyFilter::press(char byte) {
    if (!escape_.empty() && is_within(byte, ' ', '~')) return continue_escape(byte);
    escape_ = byte == '\x1b' ? "\x1b" : "";
    if (byte == '\t') return " ";
    if (is_within(byte, 0, 0x1f) && editing_controls.find(byte) == std::string_view::npos) return {};
    letter_ += byte;
    return io::is_utf8(letter_) || letter_.size() == max_letter_bytes ? take_letter() : "";
}

std::string KeyFilter::continue_escape(char byte) {
    escape_ += byte;
    const bool goes_on = escape_.size() == 2 ? byte == '[' || byte == 'O' : is_within(byte, '0', '?');
    if (goes_on && escape_.size() < max_escape_bytes) return {};
    const std::string name = std::exchange(escape_, {}).substr(2);
    for (const auto& [known, key] : editing_escapes) {
        if (name == known) return std::string(key);
    }
    return {};
}

std::string KeyFilter::take_letter() {
    std::string text = io::repair_utf8(std::exchange(letter_, {}));
    // libedit takes U+0080 to U+009F for Alt with a control key.
    for (std::size_t at = text.find('\xc2'); at != std::string::npos; at = text.find('\xc2', at)) {
        if (is_within(text[at + 1], 0x80, 0x9f)) {
            text.erase(at, 2);
        } else {
            ++at;
        }
    }
    return text;
}

}  // namespace warren::chat
