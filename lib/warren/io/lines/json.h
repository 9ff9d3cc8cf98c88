// JSON as text. Values keep their key order and the spelling of their numbers.
#pragma once

#include <concepts>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace warren::io {

inline constexpr int max_json_depth = 64;

/// One valid JSON value in compact form. Strings, numbers, lists and optionals convert to it.
class Json {
public:
    enum class Type { null, boolean, number, string, list, object };

    Json() : text_("null") {}
    /// Bytes that are not UTF-8 are read as Latin-1; Object::add_bytes keeps them exactly.
    Json(std::string_view text);
    Json(const std::string& text) : Json(std::string_view(text)) {}
    Json(const char* text) : Json(std::string_view(text)) {}
    Json(double number);
    template <std::integral T>
    Json(T value) {
        if constexpr (std::same_as<T, bool>) {
            text_ = value ? "true" : "false";
        } else {
            text_ = std::to_string(value);
        }
    }
    template <typename T>
    Json(const std::optional<T>& value) : Json(value ? Json(*value) : Json()) {}
    template <typename T>
    Json(const std::vector<T>& items) : Json(list(items)) {}

    template <typename Range>
    static Json list(const Range& items) {
        std::string text = "[";
        for (const auto& item : items) text.append(text.size() > 1 ? "," : "").append(Json(item).text());
        return trusted(std::move(text) + ']');
    }

    /// Throws BadValue with the cause.
    static Json parse(std::string_view text);
    /// For text that is known to be valid and compact.
    static Json trusted(std::string text);

    [[nodiscard]] const std::string& text() const { return text_; }
    [[nodiscard]] Type type() const;
    /// 0 unless it is a list or an object.
    [[nodiscard]] int depth() const;
    /// A string's content; any other value's text.
    [[nodiscard]] std::string bare() const;
    /// The items of a list; none for another type.
    [[nodiscard]] std::vector<Json> items() const;

    bool operator==(const Json&) const = default;

private:
    std::string text_;
};

/// A member of a parsed object. `value` is a string's content, or any other value's compact text.
struct Member {
    std::string key;
    Json::Type type;
    std::string value;

    [[nodiscard]] Json json() const {
        return type == Json::Type::string ? Json(value) : Json::trusted(value);
    }
};

/// Throws BadValue unless `text` is one object.
std::vector<Member> parse_members(std::string_view text);

/// "a string", "a list": for messages.
std::string_view describe(Json::Type type);

/// Builds an object, with its keys in the order of the calls.
class Object {
public:
    Object& add(std::string_view key, const Json& value);
    /// Under `key` if the bytes are UTF-8, else in base64 under `key`_base64.
    Object& add_bytes(std::string_view key, std::string_view bytes);
    template <typename T>
    Object& add_if(std::string_view key, const std::optional<T>& value) {
        return value ? add(key, *value) : *this;
    }

    [[nodiscard]] const std::string& text() const { return text_; }
    operator Json() const { return Json::trusted(text_); }

private:
    void open_member(std::string_view key);

    std::string text_ = "{}";
};

/// An output line: event("locked").add("name", name).
inline Object event(std::string_view name) {
    Object line;
    line.add("event", name);
    return line;
}

}  // namespace warren::io
