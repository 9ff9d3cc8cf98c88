// The line that a person is typing, kept on the last row while messages scroll past above it.
#pragma once

#include <termios.h>

#include <functional>
#include <string>
#include <string_view>

#include "client/line_editor.h"
#include "warren/io/lines/output.h"
#include "warren/io/loop/loop.h"
#include "warren/io/loop/signals.h"

namespace warren::chat {

class Terminal {
public:
    struct Handlers {
        std::function<void(std::string line)> on_line;
        io::Callback on_end;
    };

    /// Standard input and output are a terminal, and we are in its foreground.
    static bool is_available();

    Terminal(io::Loop& loop, io::Output& output, Handlers handlers);
    ~Terminal();

    /// Whole lines, above the one being typed.
    void show(std::string_view lines);
    /// While paused, keys wait in the terminal.
    void set_paused(bool paused);

private:
    void take_over() const;
    void read_keys();
    void press(char key);
    void draw();

    io::Output& output_;
    Handlers handlers_;
    termios original_{};
    LineEditor editor_;
    bool paused_ = true;
    io::FdWatch keys_;
    io::Signals redraw_signals_;
};

}  // namespace warren::chat
