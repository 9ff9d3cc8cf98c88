#include "client/terminal.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <utility>

#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

constexpr std::string_view clear_row = "\r\x1b[K";
constexpr std::string_view prompt = "> ";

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
    const LineEditor::Pressed outcome = editor_.press(key);
    if (outcome == LineEditor::Pressed::end_of_input) return handlers_.on_end();
    if (outcome != LineEditor::Pressed::entered) return;
    if (std::string line = editor_.take_line(); !io::trim(line).empty()) handlers_.on_line(std::move(line));
}

void Terminal::draw() {
    const std::size_t room = terminal_columns() - prompt.size() - 1;
    output_.write(std::string(clear_row).append(prompt).append(editor_.row(room)));
}

}  // namespace warren::chat
