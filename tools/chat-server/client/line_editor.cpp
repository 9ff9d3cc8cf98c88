#include "client/line_editor.h"

#include "state/names.h"
#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

constexpr std::size_t max_escape_bytes = 16;

constexpr char control_key(char letter) {
    return static_cast<char>(letter & 0x1f);
}

bool continues_character(char byte) {
    return (byte & 0xc0) == 0x80;
}

/// Never too few, which is what keeps the line on one row.
std::size_t columns_for(std::size_t character_bytes) {
    return character_bytes >= 3 ? 2 : 1;
}

}  // namespace

LineEditor::Pressed LineEditor::press(char key) {
    if (!escape_.empty()) {
        escape_ += key;
        press_escape_sequence();
        return Pressed::editing;
    }
    switch (key) {
    case '\n':
    case '\r':
        return Pressed::entered;
    case control_key('D'):
        return line_.empty() ? Pressed::end_of_input : Pressed::editing;
    case '\x1b':
        escape_ = key;
        break;
    case '\x7f':
    case control_key('H'):
        erase_back_to(previous(cursor_));
        break;
    case control_key('U'):
        erase_back_to(0);
        break;
    case control_key('W'):
        erase_back_to(cursor_ < 2 ? 0 : line_.rfind(' ', cursor_ - 2) + 1);
        break;
    case control_key('A'):
        cursor_ = 0;
        break;
    case control_key('E'):
        cursor_ = line_.size();
        break;
    default:
        if (key == '\t') key = ' ';
        if (static_cast<unsigned char>(key) >= ' ' && line_.size() <= max_text_bytes)
            line_.insert(cursor_++, 1, key);
    }
    return Pressed::editing;
}

std::string LineEditor::take_line() {
    cursor_ = 0;
    return io::repair_utf8(std::exchange(line_, {}));
}

void LineEditor::press_escape_sequence() {
    const char last = escape_.back();
    const bool goes_on = escape_.size() == 2 ? last == '[' || last == 'O' : last >= '0' && last <= '?';
    if (goes_on && escape_.size() < max_escape_bytes) return;
    const std::string name = std::exchange(escape_, {}).substr(2);
    if (name == "D") cursor_ = previous(cursor_);
    if (name == "C") cursor_ = next(cursor_);
    if (name == "H" || name == "1~") cursor_ = 0;
    if (name == "F" || name == "4~") cursor_ = line_.size();
    if (name == "3~") line_.erase(cursor_, next(cursor_) - cursor_);
}

std::size_t LineEditor::previous(std::size_t place) const {
    while (place > 0 && continues_character(line_[--place])) {
    }
    return place;
}

std::size_t LineEditor::next(std::size_t place) const {
    while (place < line_.size() && continues_character(line_[++place])) {
    }
    return place;
}

void LineEditor::erase_back_to(std::size_t place) {
    line_.erase(place, cursor_ - place);
    cursor_ = place;
}

std::string LineEditor::row(std::size_t columns) const {
    std::size_t room = columns;
    std::size_t begin = cursor_;
    std::size_t end = cursor_;
    for (; begin > 0 && room >= 2; begin = previous(begin)) room -= columns_for(begin - previous(begin));
    for (; end < line_.size() && room >= 2; end = next(end)) room -= columns_for(next(end) - end);
    constexpr std::string_view save_cursor = "\0337";
    constexpr std::string_view restore_cursor = "\0338";
    std::string row = line_.substr(begin, cursor_ - begin);
    if (end > cursor_) row.append(save_cursor).append(line_, cursor_, end - cursor_).append(restore_cursor);
    return row;
}

}  // namespace warren::chat
