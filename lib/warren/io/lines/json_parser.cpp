// The reading half of json.h, apart because nlohmann_json is slow to compile.
#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"
#include "warren/io/lines/json.h"

namespace warren::io {
namespace {

// Gives the values at one depth as Members; what lies deeper becomes their compact text.
class Flattener {
public:
    explicit Flattener(int member_depth) : member_depth_(member_depth) {}

    bool null() { return scalar(Json::Type::null, "null"); }
    bool boolean(bool value) { return scalar(Json::Type::boolean, value ? "true" : "false"); }
    bool number_integer(std::int64_t value) { return scalar(Json::Type::number, std::to_string(value)); }
    bool number_unsigned(std::uint64_t value) { return scalar(Json::Type::number, std::to_string(value)); }
    bool number_float(double, const std::string& spelling) { return scalar(Json::Type::number, spelling); }
    bool string(std::string& value) {
        if (depth_ > member_depth_) value = Json(value).text();
        return scalar(Json::Type::string, std::move(value));
    }
    static bool binary(nlohmann::json::binary_t&) { return false; }
    bool start_object(std::size_t) { return open(Json::Type::object, "{"); }
    bool end_object() { return close('}'); }
    bool start_array(std::size_t) { return open(Json::Type::list, "["); }
    bool end_array() { return close(']'); }

    bool key(std::string& name) {
        if (depth_ == member_depth_) {
            key_ = std::move(name);
        } else {
            append(Json(name).text() + ':');
        }
        return true;
    }

    static bool parse_error(std::size_t, const std::string& token, const nlohmann::json::exception& error) {
        // The library's text is "[id] place - cause; last read: '...'; expected ...".
        std::string cause = error.what();
        if (const auto read = cause.find("; last read: '"); read != std::string::npos) {
            cause.replace(
                read, token.size() + 15,
                " at " + quote(token.substr(token.size() - std::min<std::size_t>(token.size(), 40))));
        }
        const auto dash = cause.find(" - ");
        cause.erase(0, dash != std::string::npos ? dash + 3 : cause.find("] ") + 2);
        throw BadValue(fmt::format("not JSON: {}", utf8_prefix(cause, 200)));
    }

    std::vector<Member> members;
    Json::Type root = Json::Type::null;

private:
    bool scalar(Json::Type type, std::string text) {
        if (depth_ == 0) root = type;
        if (depth_ == member_depth_)
            members.push_back({std::move(key_), type, std::move(text)});
        else if (depth_ > member_depth_)
            append(text);
        return true;
    }

    bool open(Json::Type type, const char* bracket) {
        scalar(type, bracket);
        if (++depth_ > max_json_depth) throw BadValue(fmt::format("nested deeper than {}", max_json_depth));
        return true;
    }

    bool close(char bracket) {
        if (depth_-- > member_depth_) members.back().value += bracket;
        return true;
    }

    void append(std::string_view text) {
        std::string& value = members.back().value;
        if (value.back() != '{' && value.back() != '[' && value.back() != ':') value += ',';
        value += text;
    }

    int member_depth_;
    int depth_ = 0;
    std::string key_;
};

Flattener flatten(std::string_view text, int member_depth) {
    // The library would take a NUL for the end of the text.
    if (text.find('\0') != std::string_view::npos) {
        throw BadValue("not JSON: it has NUL bytes (UTF-16 without a byte-order mark?)");
    }
    if (!is_utf8(text)) throw BadValue("not UTF-8 (Latin-1?); convert it with iconv -f latin1 -t utf8");
    Flattener flattener(member_depth);
    nlohmann::json::sax_parse(text.begin(), text.end(), &flattener);
    return flattener;
}

}  // namespace

Json Json::parse(std::string_view text) {
    return flatten(text, 0).members.front().json();
}

std::string Json::bare() const {
    if (type() != Type::string) return text_;
    return std::move(flatten(text_, 0).members.front().value);
}

std::vector<Json> Json::items() const {
    std::vector<Json> items;
    if (type() != Type::list) return items;
    for (const Member& member : flatten(text_, 1).members) items.push_back(member.json());
    return items;
}

std::vector<Member> parse_members(std::string_view text) {
    Flattener object = flatten(text, 1);
    if (object.root != Json::Type::object) {
        throw BadValue(fmt::format("expected an object, not {}", describe(object.root)));
    }
    return std::move(object.members);
}

}  // namespace warren::io
