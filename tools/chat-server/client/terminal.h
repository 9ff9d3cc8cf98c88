// The line that a person is typing, kept at the bottom while messages scroll past above it.
//
// libedit edits the line. It can only block for a key, so it runs on a thread of its own, which takes
// turns with the loop: exactly one of the two runs at a time, and they need no other lock.
// Its history is not used, since that cuts a line in progress to 1,024 letters.
#pragma once

#include <histedit.h>

#include <cstdio>
#include <semaphore>
#include <thread>
#include <vector>

#include "client/key_filter.h"
#include "warren/io/lines/output.h"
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
    enum class State { editing, ended };

    void read_keys();
    /// Lets the editor's thread use up the keys.
    void run_editor();
    /// Clears the screen from the prompt on, for a cursor that is `extra_rows` below the end of `typed`.
    void erase(std::wstring_view typed, int extra_rows = 0);

    // On the editor's thread:
    void edit();
    static int next_key(EditLine* editor, wchar_t* key);

    io::Output& output_;
    Handlers handlers_;
    bool paused_ = true;
    io::FdWatch readable_;
    io::Signals redraw_signals_;
    KeyFilter filter_;
    std::string keys_;
    std::vector<std::string> entered_;
    State state_ = State::editing;
    /// What libedit draws goes to `output_`, so a stopped terminal does not block the loop.
    std::unique_ptr<FILE, int (*)(FILE*)> screen_;
    std::unique_ptr<EditLine, void (*)(EditLine*)> editor_;
    std::binary_semaphore editors_turn_{0};
    std::binary_semaphore loops_turn_{0};
    std::jthread thread_;
};

}  // namespace warren::chat
