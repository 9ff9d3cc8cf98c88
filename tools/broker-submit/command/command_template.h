// The command of `broker-submit run`, and the command that it gives for each line or row.
//
// The words are taken apart once, into text and placeholders. Values are only ever joined to those
// parts, so nothing searches them, and no shell sees them. The placeholders are GNU parallel's.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "command/scripts.h"
#include "warren/task/protocol.h"

namespace warren::submit {

class CommandTemplate {
public:
    enum class Input { lines, table };

    /// To `paths` nothing is appended, and none of them is a script.
    enum class Words { command, paths };

    /// Throws Failure (usage) for a placeholder in a shell's script.
    CommandTemplate(std::vector<std::string> words, Input input, Words are = Words::command);

    [[nodiscard]] const std::vector<std::string>& words() const { return words_; }
    /// What the command seems to ask of a table.
    [[nodiscard]] const std::vector<std::string>& named_columns() const { return named_columns_; }
    /// A word such as {1} or {Rate}, in a command for lines that has no placeholder.
    [[nodiscard]] std::optional<std::string> stray_placeholder() const;
    /// Whether a value would be the $0 of a shell's script that expects it in $1.
    [[nodiscard]] bool loses_first_argument() const;
    /// Throws BadValue if a column is missing or not the only one of its name, and else as the constructor.
    void bind(const std::vector<std::string>& header);
    /// Whether it has found a column by its name, which shows that the header is one.
    [[nodiscard]] bool names_a_column() const { return names_a_column_; }

    [[nodiscard]] bool has_placeholder() const;

    /// `values` are a line, or the cells of a row. {%} is for the worker to fill: it stays, and is added to
    /// `slot_places`.
    [[nodiscard]] std::vector<std::string> fill(const std::vector<std::string>& values, std::uint64_t number,
                                                std::vector<task::SlotPlace>* slot_places = nullptr) const;

private:
    enum class Form { whole, no_extension, basename, folder, basename_no_extension, number, slot };
    struct Placeholder {
        Form form = Form::whole;
        /// Null for all the values.
        std::optional<std::size_t> column;
    };
    struct Part {
        std::string text;
        /// It follows the text.
        std::optional<Placeholder> placeholder;
    };

    static std::pair<std::string_view, Form> split_form(std::string_view inside);
    static std::string_view in_form(std::string_view value, Form form);
    void take_apart();
    std::vector<Part> parts_of(const std::string& word, WordKind kind);
    /// `before` is the character before the brace.
    std::optional<Placeholder> placeholder_for(std::string_view inside, char before, bool may_be_code);
    std::optional<std::size_t> column_for(std::string_view name);

    std::vector<std::string> words_;
    Input input_;
    Words are_;
    std::optional<std::vector<std::string>> header_;
    std::vector<std::string> named_columns_;
    bool names_a_column_ = false;
    std::vector<std::vector<Part>> parts_;
};

}  // namespace warren::submit
