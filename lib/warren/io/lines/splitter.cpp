#include "warren/io/lines/splitter.h"

#include <fmt/core.h>

#include <utility>

#include "warren/io/base/text.h"
#include "warren/io/lines/json.h"

namespace warren::io {
namespace {

constexpr std::string_view utf8_mark = "\xef\xbb\xbf";
constexpr char dos_end_of_file = '\x1a';

bool is_json_space(char byte) {
    return byte == ' ' || byte == '\n' || byte == '\t' || byte == '\r';
}

}  // namespace

Splitter::Splitter(Framing framing, std::size_t max_record) : framing_(framing), max_record_(max_record) {}

void Splitter::feed(std::string_view bytes) {
    if (framing_ == Framing::nul) {
        split(bytes);
    } else {
        split(decoder_.feed(bytes));
    }
}

void Splitter::finish() {
    split(decoder_.finish());
    if (state_ == State::object && depth_ > 0) refuse("the input ends inside this record");
    if (state_ != State::between) end();
    if (array_line_) {
        ready_.push_back(
            {Piece::Kind::error, *array_line_, "the input ends inside the list that starts here"});
    }
}

std::optional<Piece> Splitter::next() {
    if (ready_.empty()) return std::nullopt;
    Piece piece = std::move(ready_.front());
    ready_.pop_front();
    return piece;
}

void Splitter::split(std::string_view text) {
    while (!text.empty()) {
        switch (state_) {
        case State::between:
            text.remove_prefix(read_between(text));
            break;
        case State::plain:
            text.remove_prefix(read_plain(text));
            break;
        case State::object:
            text.remove_prefix(read_object(text));
            break;
        }
    }
}

std::size_t Splitter::read_between(std::string_view text) {
    // Files joined with cat each bring their own mark.
    if (framing_ != Framing::nul && text.starts_with(utf8_mark)) return utf8_mark.size();
    if (framing_ == Framing::lines || framing_ == Framing::nul) {
        begin(State::plain);
        return 0;
    }
    const char byte = text.front();
    if (is_json_space(byte) || byte == dos_end_of_file) {
        count_white_space(byte);
        return 1;
    }
    const bool starts_line = std::exchange(at_line_start_, false);
    if (byte == ',' && (array_line_ || !starts_line)) return 1;
    if (byte == (array_line_ ? ']' : '[')) {
        array_line_ = array_line_ ? std::nullopt : std::optional(line_);
        return 1;
    }
    begin(byte == '{' || array_line_ ? State::object : State::plain);
    if (state_ == State::plain && (framing_ == Framing::json || !starts_line)) {
        refuse(fmt::format("expected a JSON object, which starts with {{, not with {}",
                           quote(text.substr(0, 1))));
    }
    return 0;
}

std::size_t Splitter::read_plain(std::string_view text) {
    const auto length = text.find(framing_ == Framing::nul ? '\0' : '\n');
    keep(text.substr(0, length));
    if (length == std::string_view::npos) return text.size();
    end();
    count_white_space('\n');
    return length + 1;
}

std::size_t Splitter::read_object(std::string_view text) {
    for (std::size_t at = 0; at < text.size(); ++at) {
        const char byte = text[at];
        if (in_string_ && byte != '\n') {
            in_string_ = escaped_ || byte != '"';
            escaped_ = !escaped_ && byte == '\\';
            continue;
        }
        if (in_string_) refuse(fmt::format("a string is not closed on line {}", line_));
        in_string_ = escaped_ = false;

        const bool ends_list_item = depth_ == 0 && (byte == ',' || byte == ']' || byte == '\n');
        const bool starts_next = at_line_start_ && !is_json_space(byte) && !continues_object(byte);
        if (starts_next) refuse("the record is not closed: a } or ] is missing");
        if (ends_list_item || starts_next) {
            keep(text.substr(0, at));
            end();
            return at;
        }
        if (is_json_space(byte)) {
            count_white_space(byte);
        } else if (ends_object(byte)) {
            keep(text.substr(0, at + 1));
            end();
            return at + 1;
        }
    }
    keep(text);
    return text.size();
}

bool Splitter::ends_object(char byte) {
    at_line_start_ = false;
    last_token_ = byte;
    in_string_ = byte == '"';
    if ((byte == '{' || byte == '[') && ++depth_ > max_json_depth && !refused_) {
        refuse(fmt::format("nested deeper than {}", max_json_depth));
    }
    return (byte == '}' || byte == ']') && --depth_ <= 0;
}

// A broken record must not swallow the next good line, and a pretty-printed one must stay whole.
// Indentation tells them apart: what is inside a record stands further right than its start.
bool Splitter::continues_object(char first_on_line) const {
    if (indent_ <= record_indent_)
        return std::string_view("}],\"").find(first_on_line) != std::string_view::npos;
    return first_on_line != '{' || last_token_ == ':' || last_token_ == '[' || last_token_ == ',';
}

void Splitter::keep(std::string_view text) {
    if (record_.size() + text.size() > max_record_) {
        refuse(fmt::format("the record is larger than {}; see --max-record", format_size(max_record_)));
    }
    if (!refused_) record_ += text;
}

void Splitter::begin(State state) {
    state_ = state;
    record_line_ = line_;
    record_indent_ = indent_;
    depth_ = 0;
    in_string_ = escaped_ = refused_ = false;
}

void Splitter::end() {
    const State ended = std::exchange(state_, State::between);
    std::string text = std::exchange(record_, {});
    if (ended == State::plain && framing_ != Framing::nul) {
        text.erase(text.find_last_not_of('\r') + 1);
        if (trim(text).empty() || text == std::string{dos_end_of_file}) return;
    }
    if (refused_ || text.empty()) return;
    ready_.push_back(
        {ended == State::plain ? Piece::Kind::plain : Piece::Kind::object, record_line_, std::move(text)});
}

void Splitter::refuse(std::string cause) {
    if (std::exchange(refused_, true)) return;
    std::string().swap(record_);
    ready_.push_back({Piece::Kind::error, record_line_, std::move(cause)});
}

void Splitter::count_white_space(char byte) {
    if (byte == '\n') {
        ++line_;
        indent_ = 0;
        at_line_start_ = true;
    } else if (at_line_start_) {
        ++indent_;
    }
}

}  // namespace warren::io
