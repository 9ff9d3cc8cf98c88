#include "client/terminal.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <array>
#include <clocale>
#include <cwchar>
#include <utility>

#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

constexpr std::string_view prompt = "> ";

FILE* open_screen(io::Output& output) {
    const auto write = [](void* target, const char* bytes, std::size_t size) {
        static_cast<io::Output*>(target)->write({bytes, size});
        return static_cast<ssize_t>(size);
    };
    FILE* screen = fopencookie(&output, "w", {.write = write});
    if (screen == nullptr) io::throw_errno(io::ExitCode::system, "cannot start the line editor");
    setvbuf(screen, nullptr, _IONBF, 0);
    return screen;
}

std::wstring_view before_cursor(EditLine* editor) {
    const LineInfoW* line = el_wline(editor);
    return {line->buffer, line->cursor};
}

/// Back to a space, as in a shell. libedit's own words end at punctuation.
unsigned char erase_word(EditLine* editor, wint_t /*key*/) {
    const std::wstring_view typed = before_cursor(editor);
    const std::size_t kept = typed.find_last_of(L' ', typed.find_last_not_of(L' ')) + 1;
    el_deletestr(editor, static_cast<int>(typed.size() - kept));
    return CC_REFRESH;
}

EditLine* open_editor(FILE* screen) {
    // The chat is UTF-8, whatever the user's locale says.
    std::setlocale(LC_CTYPE, "C.UTF-8");
    EditLine* editor =
        el_init_fd("chat-server", stdin, screen, screen, STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO);
    if (editor == nullptr) io::throw_errno(io::ExitCode::system, "cannot start the line editor");
    el_set(
        editor, EL_PROMPT, +[](EditLine*) { return prompt.data(); });
    el_set(editor, EL_EDITOR, "emacs");
    el_wset(editor, EL_ADDFN, L"erase-word", L"", erase_word);
    el_set(editor, EL_BIND, "^W", "erase-word", nullptr);
    el_set(editor, EL_BIND, "^U", "vi-kill-line-prev", nullptr);
    el_set(editor, EL_BIND, "\\e[3~", "ed-delete-next-char", nullptr);
    return editor;
}

}  // namespace

bool Terminal::is_available() {
    return ::isatty(STDOUT_FILENO) == 1 && ::tcgetpgrp(STDIN_FILENO) == ::getpgrp();
}

Terminal::Terminal(io::Loop& loop, io::Output& output, Handlers handlers)
    : output_(output),
      handlers_(std::move(handlers)),
      readable_(loop, STDIN_FILENO, io::FdWatch::Until::readable, io::FdWatch::Sharing::shared),
      redraw_signals_(loop,
                      [this](io::Signal) {
                          // While we were stopped, the shell has put the terminal into its own mode.
                          for (const int raw : {0, 1}) el_set(editor_.get(), EL_PREP_TERM, raw);
                          el_resize(editor_.get());
                          show({});
                      },
                      {SIGCONT, SIGWINCH}),
      screen_(open_screen(output), fclose),
      editor_(open_editor(screen_.get()), el_end) {
    el_wset(editor_.get(), EL_CLIENTDATA, this);
    el_wset(editor_.get(), EL_GETCFN, next_key);
    thread_ = std::jthread([this] { edit(); });
    loops_turn_.acquire();
}

Terminal::~Terminal() {
    erase(before_cursor(editor_.get()));
    if (std::exchange(state_, State::ended) == State::editing) run_editor();
}

void Terminal::show(std::string_view lines) {
    erase(before_cursor(editor_.get()));
    output_.write(lines);
    el_set(editor_.get(), EL_REFRESH);
}

void Terminal::erase(std::wstring_view typed, int extra_rows) {
    winsize size{};
    const int columns = ::ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
    auto width = static_cast<int>(prompt.size());
    for (const wchar_t letter : typed) {
        // libedit shows what it cannot print as \U+XXXX, and starts a new row rather than split a letter.
        const int cells = wcwidth(letter);
        if (cells == 2 && (width + 1) % columns == 0) ++width;
        width += cells < 0 ? 7 : cells;
    }
    if (const int rows = width / columns + extra_rows; rows > 0) output_.write(fmt::format("\x1b[{}A", rows));
    output_.write("\r\x1b[J");
}

void Terminal::set_paused(bool paused) {
    if (std::exchange(paused_, paused) && !paused) readable_.wait([this] { read_keys(); });
}

void Terminal::read_keys() {
    if (paused_ || state_ == State::ended) return;
    std::array<char, 1024> bytes{};
    const ssize_t count = ::read(STDIN_FILENO, bytes.data(), bytes.size());
    if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR)) return handlers_.on_end();
    keys_ += filter_.feed({bytes.data(), static_cast<std::size_t>(std::max<ssize_t>(count, 0))});
    run_editor();
    for (std::string& line : std::exchange(entered_, {})) handlers_.on_line(std::move(line));
    if (state_ == State::ended) return handlers_.on_end();
    readable_.wait([this] { read_keys(); });
}

void Terminal::run_editor() {
    editors_turn_.release();
    loops_turn_.acquire();
}

void Terminal::edit() {
    int length = 0;
    while (const wchar_t* letters = el_wgets(editor_.get(), &length)) {
        if (state_ == State::ended) break;
        std::wstring typed(letters, static_cast<std::size_t>(length));
        if (typed.ends_with(L'\n')) typed.pop_back();
        // What was said comes back from the server, with its time and nick.
        erase(typed, 1);
        std::string line;
        for (const wchar_t letter : typed) io::append_utf8(line, static_cast<char32_t>(letter));
        if (!io::trim(line).empty()) entered_.push_back(std::move(line));
    }
    state_ = State::ended;
    loops_turn_.release();
}

int Terminal::next_key(EditLine* editor, wchar_t* key) {
    Terminal* self = nullptr;
    el_wget(editor, EL_CLIENTDATA, &self);
    while (self->keys_.empty() && self->state_ == State::editing) {
        self->loops_turn_.release();
        self->editors_turn_.acquire();
    }
    if (self->keys_.empty()) return 0;
    const int length = std::mbtowc(key, self->keys_.data(), self->keys_.size());
    self->keys_.erase(0, static_cast<std::size_t>(length));
    return 1;
}

}  // namespace warren::chat
