#include "irc/line.h"

#include <algorithm>
#include <map>
#include <utility>

#include "warren/io/base/text.h"

namespace warren::chat::irc {
namespace {

void skip_spaces(std::string_view& text) {
    text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
}

std::string_view take_word(std::string_view& text) {
    const std::string_view word = text.substr(0, text.find(' '));
    text.remove_prefix(word.size());
    skip_spaces(text);
    return word;
}

std::string client_only(std::string_view tags) {
    std::map<std::string_view, std::string_view> by_key;
    for (const auto tag : io::split(tags, ';')) {
        const std::string_view key = tag.substr(0, tag.find('='));
        if (key.size() > 1 && key.front() == '+' && io::is_utf8(tag)) by_key[key] = tag;
    }
    std::string kept;
    for (const auto& [key, tag] : by_key) kept.append(kept.empty() ? "" : ";").append(tag);
    return kept;
}

Line parse_line(std::string_view bytes) {
    std::string clean(bytes);
    std::erase(clean, '\0');
    std::string_view rest = clean;
    skip_spaces(rest);
    const std::string_view tags = rest.starts_with('@') ? take_word(rest).substr(1) : "";
    Line line;
    if (tags.size() > max_client_tags || rest.size() > max_line_body)
        line.length = Line::Length::beyond_protocol;
    if (!tags.empty() && tags.size() <= max_client_tags) line.client_tags = client_only(tags);
    if (!io::is_utf8(rest)) rest = clean = io::repair_utf8(rest);
    if (rest.starts_with(':')) take_word(rest);

    line.command = take_word(rest);
    for (char& letter : line.command) {
        if (letter >= 'a' && letter <= 'z') letter = static_cast<char>(letter - 'a' + 'A');
    }
    while (!rest.empty()) {
        if (rest.starts_with(':') || line.parameters.size() + 1 == max_parameters) {
            line.parameters.emplace_back(rest.substr(rest.starts_with(':') ? 1 : 0));
            break;
        }
        line.parameters.emplace_back(take_word(rest));
    }
    return line;
}

}  // namespace

std::optional<Line> LineReader::next() {
    while (true) {
        const std::string_view rest = std::string_view(buffer_).substr(start_);
        const auto end =
            std::find_if(rest.begin(), rest.end(), [](char byte) { return byte == '\r' || byte == '\n'; });
        if (end == rest.end()) {
            skipping_ = skipping_ || rest.size() > max_input_line;
            // Swapped, since an assignment would keep the memory of an idle client's last burst.
            std::string(skipping_ ? std::string_view() : rest).swap(buffer_);
            start_ = 0;
            return std::nullopt;
        }
        const std::string_view bytes(rest.begin(), end);
        start_ += bytes.size() + 1;
        if (std::exchange(skipping_, false) || bytes.size() > max_input_line)
            return Line{.length = Line::Length::beyond_buffer};
        if (bytes.empty()) continue;
        if (Line line = parse_line(bytes); !line.command.empty()) return line;
    }
}

}  // namespace warren::chat::irc
