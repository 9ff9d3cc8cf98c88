#include "command/command_template.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/io/lines/table_layout.h"

namespace warren::submit {
namespace {

constexpr std::size_t columns_in_a_message = 12;

bool is_place(std::string_view name) {
    return !name.empty() && name.find_first_not_of("0123456789") == std::string_view::npos;
}

// As opposed to {a,b}, {1..3}, {.field}, {print $1} and {"a": 1}.
bool looks_like_a_name(std::string_view name) {
    name = io::trim(name);
    return !name.empty() && !name.starts_with('.') && name.find("..") == std::string_view::npos &&
           name.find_first_of("$\"',:;=|&<>*\\\n") == std::string_view::npos;
}

std::string_view without_extension(std::string_view path) {
    const std::size_t dot = path.find_last_of("./");
    return dot != std::string_view::npos && path[dot] == '.' ? path.substr(0, dot) : path;
}

// As dirname(1).
std::string_view folder_of(std::string_view path) {
    const std::size_t slash = path.rfind('/', path.find_last_not_of('/'));
    if (slash == std::string_view::npos) return ".";
    const std::size_t last = path.find_last_not_of('/', slash);
    return last == std::string_view::npos ? "/" : path.substr(0, last + 1);
}

[[noreturn]] void refuse_in_script(std::string_view placeholder) {
    io::throw_usage(fmt::format(
        R"({0} inside a shell's script would run the input as code; pass it as an argument: sh -c '... "$1"' sh {0})",
        placeholder));
}

[[noreturn]] void refuse_column(std::string_view name, const std::vector<std::string>& header) {
    std::vector<std::string> known;
    for (const std::string& each : header) {
        if (known.size() < columns_in_a_message) known.push_back(io::quote(io::trim(each)));
    }
    throw io::BadValue(fmt::format("there is no column {{{}}}; the header has {}: {}{}", name, header.size(),
                                   fmt::join(known, ", "), header.size() > known.size() ? ", ..." : ""));
}

}  // namespace

CommandTemplate::CommandTemplate(std::vector<std::string> words, Input input, Words are)
    : words_(std::move(words)), input_(input), are_(are) {
    take_apart();
}

std::optional<std::string> CommandTemplate::stray_placeholder() const {
    if (input_ == Input::table || parts_.size() == words_.size()) return std::nullopt;
    const std::vector<WordKind> kinds = kinds_of(words_);
    for (std::size_t at = 0; at < words_.size(); ++at) {
        const std::string& word = words_[at];
        if (kinds[at] == WordKind::plain && word.starts_with('{') && word.ends_with('}') &&
            looks_like_a_name(std::string_view(word).substr(1, word.size() - 2)))
            return word;
    }
    return std::nullopt;
}

bool CommandTemplate::loses_first_argument() const {
    const std::vector<WordKind> kinds = kinds_of(words_);
    for (std::size_t at = 0; at + 1 < parts_.size(); ++at) {
        if (kinds[at] != WordKind::shell_script || parts_[at + 1].size() == 1) continue;
        const std::string& script = words_[at];
        const auto mentions = [&](std::string_view text) { return script.find(text) != std::string::npos; };
        if (!uses_arguments(script) || mentions("$0") || mentions("${0")) continue;
        // With no placeholder, it may be meant to ignore the line.
        const bool is_appended = at + 1 == words_.size();
        if (!is_appended || !(mentions_awk_or_jq(script) || mentions("set ") || mentions("()"))) return true;
    }
    return false;
}

bool CommandTemplate::has_placeholder() const {
    return std::ranges::any_of(parts_, [](const auto& parts) { return parts.size() > 1; });
}

void CommandTemplate::bind(const std::vector<std::string>& header) {
    header_ = header;
    take_apart();
}

void CommandTemplate::take_apart() {
    parts_.clear();
    if (are_ == Words::paths) {
        for (const std::string& path : words_) parts_.push_back(parts_of(path, WordKind::plain));
        return;
    }
    std::vector<std::string> words = words_;
    words.emplace_back("{}");
    const std::vector<WordKind> kinds = kinds_of(words);
    for (std::size_t at = 0; at < words_.size(); ++at) parts_.push_back(parts_of(words[at], kinds[at]));
    if (std::ranges::all_of(parts_, [](const auto& parts) { return parts.size() == 1; }))
        parts_.push_back(parts_of(words.back(), kinds.back()));
}

std::vector<CommandTemplate::Part> CommandTemplate::parts_of(const std::string& word, WordKind kind) {
    const bool is_script = kind == WordKind::shell_script;
    const bool may_be_code = kind == WordKind::awk_or_jq_program || (is_script && mentions_awk_or_jq(word));
    std::vector<Part> parts;
    std::size_t taken = 0;
    for (auto close = word.find('}'); close != std::string::npos; close = word.find('}', close + 1)) {
        const std::size_t open = word.rfind('{', close);
        if (open == std::string::npos || word.find('}', open) != close) continue;
        const std::string_view inside = std::string_view(word).substr(open + 1, close - open - 1);
        const char before = open > 0 ? word[open - 1] : '\0';
        // ${1} and ${#} are the shell's own.
        if (is_script && before == '$' && !inside.empty()) continue;
        const std::optional<Placeholder> placeholder = placeholder_for(inside, before, may_be_code);
        if (!placeholder) continue;
        const bool is_slot = placeholder->form == Form::slot;
        if (is_slot && are_ == Words::paths)
            io::throw_usage("{%} is known only on the worker, so no path can have it");
        if (is_script && !is_slot) refuse_in_script(word.substr(open, close + 1 - open));
        parts.push_back({word.substr(taken, open - taken), placeholder});
        taken = close + 1;
    }
    parts.push_back({word.substr(taken)});
    return parts;
}

std::optional<CommandTemplate::Placeholder> CommandTemplate::placeholder_for(std::string_view inside,
                                                                             char before, bool may_be_code) {
    if (inside == "#") return Placeholder{Form::number};
    if (inside == "%") return Placeholder{Form::slot};
    const auto [name, form] = split_form(inside);
    if (name.empty()) return Placeholder{form};
    if (input_ == Input::lines) return std::nullopt;
    // A column may be called "No.".
    if (const auto column = column_for(inside)) return Placeholder{Form::whole, column};
    if (const auto column = column_for(name)) return Placeholder{form, column};
    // As in ${HOME}, curl's %{http_code} and git's HEAD^{tree}.
    const bool has_sigil = std::string_view("$%@^").find(before) != std::string_view::npos;
    if (!looks_like_a_name(name) || has_sigil || may_be_code) return std::nullopt;
    if (header_) refuse_column(name, *header_);
    if (!is_place(name)) named_columns_.emplace_back(name);
    return Placeholder{form};
}

std::optional<std::size_t> CommandTemplate::column_for(std::string_view name) {
    if (!header_) return std::nullopt;
    if (is_place(name)) {
        const std::size_t place = std::strtoull(std::string(name).c_str(), nullptr, 10);
        if (place >= 1 && place <= header_->size()) return place - 1;
    }
    const std::vector<std::size_t> places = io::columns_named(*header_, name);
    if (places.size() > 1) {
        throw io::BadValue(fmt::format("two columns are called {}; write {{{}}} or {{{}}}", io::quote(name),
                                       places[0] + 1, places[1] + 1));
    }
    if (places.empty()) return std::nullopt;
    names_a_column_ = true;
    return places.front();
}

std::pair<std::string_view, CommandTemplate::Form> CommandTemplate::split_form(std::string_view inside) {
    constexpr std::array<std::pair<std::string_view, Form>, 4> suffixes{{{"//", Form::folder},
                                                                         {"/.", Form::basename_no_extension},
                                                                         {"/", Form::basename},
                                                                         {".", Form::no_extension}}};
    for (const auto& [suffix, form] : suffixes) {
        if (inside.ends_with(suffix)) return {inside.substr(0, inside.size() - suffix.size()), form};
    }
    return {inside, Form::whole};
}

std::string_view CommandTemplate::in_form(std::string_view value, Form form) {
    if (form == Form::folder) return folder_of(value);
    if (form == Form::basename || form == Form::basename_no_extension)
        value.remove_prefix(value.rfind('/') + 1);
    return form == Form::no_extension || form == Form::basename_no_extension ? without_extension(value)
                                                                             : value;
}

std::vector<std::string> CommandTemplate::fill(const std::vector<std::string>& values, std::uint64_t number,
                                               std::vector<task::SlotPlace>* slot_places) const {
    std::vector<std::string> command;
    for (const std::vector<Part>& parts : parts_) {
        const bool stands_alone = parts.size() == 2 && parts[0].text.empty() && parts[1].text.empty();
        command.emplace_back();
        for (const auto& [text, placeholder] : parts) {
            command.back() += text;
            if (!placeholder) continue;
            if (placeholder->form == Form::slot) {
                if (slot_places != nullptr) {
                    slot_places->push_back({static_cast<std::uint32_t>(command.size() - 1),
                                            static_cast<std::uint32_t>(command.back().size())});
                }
                command.back() += task::slot_placeholder;
                continue;
            }
            if (placeholder->form == Form::number) {
                command.back() += std::to_string(number);
                continue;
            }
            command.back() += in_form(values.at(placeholder->column.value_or(0)), placeholder->form);
            // A whole row is an argument for each cell, or inside a word its cells with spaces between.
            for (std::size_t more = 1; more < values.size() && !placeholder->column; ++more) {
                if (stands_alone) command.emplace_back();
                command.back()
                    .append(stands_alone ? "" : " ")
                    .append(in_form(values[more], placeholder->form));
            }
        }
    }
    return command;
}

}  // namespace warren::submit
