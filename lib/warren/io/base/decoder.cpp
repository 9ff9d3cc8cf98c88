#include "warren/io/base/decoder.h"

#include <array>
#include <utility>

#include "warren/io/base/text.h"

namespace warren::io {

std::string Decoder::feed(std::string_view bytes) {
    held_ += bytes;
    if (encoding_ == Encoding::unknown) detect();
    if (encoding_ == Encoding::unknown) return {};
    return encoding_ == Encoding::bytes ? std::exchange(held_, {}) : convert_utf16();
}

std::string Decoder::finish() {
    const bool utf16 = encoding_ == Encoding::utf16_little || encoding_ == Encoding::utf16_big;
    // Half a character must not pass for text, so it becomes a byte that UTF-8 never has.
    if (utf16 && !held_.empty()) held_ = "\xff";
    return std::exchange(held_, {});
}

void Decoder::detect() {
    constexpr std::array<std::pair<std::string_view, Encoding>, 3> marks{
        {{"\xef\xbb\xbf", Encoding::bytes},
         {"\xff\xfe", Encoding::utf16_little},
         {"\xfe\xff", Encoding::utf16_big}}};
    for (const auto& [mark, encoding] : marks) {
        if (held_.starts_with(mark)) {
            held_.erase(0, mark.size());
            encoding_ = encoding;
            return;
        }
        if (mark.starts_with(held_)) return;
    }
    encoding_ = Encoding::bytes;
}

std::string Decoder::convert_utf16() {
    const auto unit_at = [&](std::size_t at) {
        const char32_t first = static_cast<unsigned char>(held_[at]);
        const char32_t second = static_cast<unsigned char>(held_[at + 1]);
        return encoding_ == Encoding::utf16_big ? first << 8U | second : second << 8U | first;
    };
    std::string text;
    std::size_t at = 0;
    for (; at + 2 <= held_.size(); at += 2) {
        char32_t code_point = unit_at(at);
        if ((code_point & 0xfc00U) == 0xd800U) {
            if (at + 4 > held_.size()) break;
            if (const char32_t low = unit_at(at + 2); (low & 0xfc00U) == 0xdc00U) {
                code_point = 0x10000U + ((code_point & 0x3ffU) << 10U | (low & 0x3ffU));
                at += 2;
            }
        }
        append_utf8(text, code_point);
    }
    held_.erase(0, at);
    return text;
}

}  // namespace warren::io
