#include "warren/io/lines/json.h"

#include <fmt/core.h>
#include <algorithm>

#include <cmath>

#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::io {
namespace {

void append_string(std::string& json, std::string_view utf8) {
    constexpr std::string_view named = "\"\\\n\r\t\b\f";
    json += '"';
    std::size_t copied = 0;
    for (std::size_t at = 0; at < utf8.size(); ++at) {
        const char byte = utf8[at];
        if (static_cast<unsigned char>(byte) >= 0x20 && byte != '"' && byte != '\\' && byte != 0x7f) continue;
        json += utf8.substr(copied, at - copied);
        copied = at + 1;
        if (const auto index = named.find(byte); index != std::string_view::npos) {
            json += {'\\', "\"\\nrtbf"[index]};
        } else {
            constexpr std::string_view digits = "0123456789abcdef";
            const auto code = static_cast<unsigned char>(byte);
            json += {'\\', 'u', '0', '0', digits[code >> 4U], digits[code & 0xfU]};
        }
    }
    json += utf8.substr(copied);
    json += '"';
}

void append_repaired(std::string& json, std::string_view bytes) {
    if (is_utf8(bytes)) {
        append_string(json, bytes);
    } else {
        append_string(json, repair_utf8(bytes));
    }
}

}  // namespace

Json::Json(std::string_view text) {
    append_repaired(text_, text);
}

Json::Json(double number) : text_(std::isfinite(number) ? fmt::format("{}", number) : "null") {}

Json Json::trusted(std::string text) {
    Json value;
    value.text_ = std::move(text);
    return value;
}

int Json::depth() const {
    int deepest = 0;
    int open = 0;
    bool in_string = false;
    for (std::size_t at = 0; at < text_.size(); ++at) {
        const char byte = text_[at];
        if (byte == '\\') ++at;
        if (byte == '"') in_string = !in_string;
        if (in_string) continue;
        if (byte == '[' || byte == '{') deepest = std::max(deepest, ++open);
        if (byte == ']' || byte == '}') --open;
    }
    return deepest;
}

Json::Type Json::type() const {
    switch (text_.front()) {
    case 'n':
        return Type::null;
    case 't':
    case 'f':
        return Type::boolean;
    case '"':
        return Type::string;
    case '[':
        return Type::list;
    case '{':
        return Type::object;
    default:
        return Type::number;
    }
}

std::string_view describe(Json::Type type) {
    switch (type) {
    case Json::Type::null:
        return "null";
    case Json::Type::boolean:
        return "true or false";
    case Json::Type::number:
        return "a number";
    case Json::Type::string:
        return "a string";
    case Json::Type::list:
        return "a list";
    case Json::Type::object:
        break;
    }
    return "an object";
}

void Object::open_member(std::string_view key) {
    text_.pop_back();
    if (text_.size() > 1) text_ += ',';
    append_repaired(text_, key);
    text_ += ':';
}

Object& Object::add(std::string_view key, const Json& value) {
    open_member(key);
    text_ += value.text();
    text_ += '}';
    return *this;
}

Object& Object::add_bytes(std::string_view key, std::string_view bytes) {
    if (!is_utf8(bytes)) return add(std::string(key) + "_base64", to_base64(bytes));
    open_member(key);
    append_string(text_, bytes);
    text_ += '}';
    return *this;
}

}  // namespace warren::io
