// The line that a person is typing, and what each key does to it. It does no I/O.
#pragma once

#include <string>
#include <utility>

namespace warren::chat {

class LineEditor {
public:
    enum class Pressed { editing, entered, end_of_input };

    /// One byte from the terminal. After `entered`, call `take_line`.
    Pressed press(char key);
    std::string take_line();
    /// Draws as much as fits into `columns` around the cursor, and leaves the terminal's cursor there.
    [[nodiscard]] std::string row(std::size_t columns) const;

private:
    void press_escape_sequence();
    [[nodiscard]] std::size_t previous(std::size_t place) const;
    [[nodiscard]] std::size_t next(std::size_t place) const;
    void erase_back_to(std::size_t place);

    std::string line_;
    std::size_t cursor_ = 0;
    std::string escape_;
};

}  // namespace warren::chat
