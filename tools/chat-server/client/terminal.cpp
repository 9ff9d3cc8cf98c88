#include "client/terminal.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <utility>

#include "state/names.h"
#include "warren/io/text.h"

namespace warren::chat {
namespace {

constexpr std::string_view clear_row = "\r\x1b[K";
constexpr std::string_view prompt = "> ";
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

std::size_t terminal_columns() {
    winsize size{};
    return ::ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col >= 8 ? size.ws_col : 80;
}

}  // namespace

bool Terminal::is_available() {
    return ::isatty(STDOUT_FILENO) == 1 && ::tcgetpgrp(STDIN_FILENO) == ::getpgrp();
}

Terminal::Terminal(io::Loop& loop, io::Output& output, Handlers handlers)
    : output_(output),
      handlers_(std::move(handlers)),
      keys_(loop, STDIN_FILENO, io::FdWatch::Until::readable, io::FdWatch::Sharing::shared),
      redraw_signals_(loop,
                      [this](io::Signal) {
                          take_over();
                          draw();
                      },
                      {SIGCONT, SIGWINCH}) {
    ::tcgetattr(STDIN_FILENO, &original_);
    take_over();
}

Terminal::~Terminal() {
    output_.write(clear_row);
    ::tcsetattr(STDIN_FILENO, TCSANOW, &original_);
}

void Terminal::take_over() const {
    termios modes = original_;
    modes.c_lflag &= ~static_cast<tcflag_t>(ICANON | ECHO);
    modes.c_cc[VMIN] = 1;
    modes.c_cc[VTIME] = 0;
    ::tcsetattr(STDIN_FILENO, TCSANOW, &modes);
}

void Terminal::show(std::string_view lines) {
    output_.write(clear_row);
    output_.write(lines);
    draw();
}

void Terminal::set_paused(bool paused) {
    if (std::exchange(paused_, paused) && !paused) keys_.wait([this] { read_keys(); });
}

void Terminal::read_keys() {
    if (paused_) return;
    std::array<char, 1024> keys{};
    const ssize_t count = ::read(STDIN_FILENO, keys.data(), keys.size());
    if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR)) return handlers_.on_end();
    for (ssize_t index = 0; index < count; ++index) press(keys[static_cast<std::size_t>(index)]);
    draw();
    keys_.wait([this] { read_keys(); });
}

void Terminal::press(char key) {
    if (!escape_.empty()) {
        escape_ += key;
        return press_escape_sequence();
    }
    switch (key) {
    case '\n':
    case '\r':
        cursor_ = 0;
        if (std::string line = std::exchange(line_, {}); !io::trim(line).empty())
            handlers_.on_line(io::repair_utf8(line));
        return;
    case '\x1b':
        escape_ = key;
        return;
    case '\x7f':
    case control_key('H'):
        return erase_back_to(previous(cursor_));
    case control_key('U'):
        return erase_back_to(0);
    case control_key('W'):
        return erase_back_to(cursor_ < 2 ? 0 : line_.rfind(' ', cursor_ - 2) + 1);
    case control_key('A'):
        cursor_ = 0;
        return;
    case control_key('E'):
        cursor_ = line_.size();
        return;
    case control_key('D'):
        if (line_.empty()) handlers_.on_end();
        return;
    default:
        if (key == '\t') key = ' ';
        if (static_cast<unsigned char>(key) >= ' ' && line_.size() <= max_text_bytes)
            line_.insert(cursor_++, 1, key);
    }
}

void Terminal::press_escape_sequence() {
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

std::size_t Terminal::previous(std::size_t place) const {
    while (place > 0 && continues_character(line_[--place])) {
    }
    return place;
}

std::size_t Terminal::next(std::size_t place) const {
    while (place < line_.size() && continues_character(line_[++place])) {
    }
    return place;
}

void Terminal::erase_back_to(std::size_t place) {
    line_.erase(place, cursor_ - place);
    cursor_ = place;
}

void Terminal::draw() {
    // As much as fits on one row, around the cursor.
    std::size_t room = terminal_columns() - prompt.size() - 1;
    std::size_t begin = cursor_;
    std::size_t end = cursor_;
    for (; begin > 0 && room >= 2; begin = previous(begin)) room -= columns_for(begin - previous(begin));
    for (; end < line_.size() && room >= 2; end = next(end)) room -= columns_for(next(end) - end);
    constexpr std::string_view save_cursor = "\0337";
    constexpr std::string_view restore_cursor = "\0338";
    std::string row = std::string(clear_row).append(prompt).append(line_, begin, cursor_ - begin);
    if (end > cursor_) row.append(save_cursor).append(line_, cursor_, end - cursor_).append(restore_cursor);
    output_.write(row);
}

}  // namespace warren::chat
