#include "state/times.h"

#include <fmt/format.h>

#include <ctime>

#include "warren/io/base/clock.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

bool is_digit(char byte) {
    return byte >= '0' && byte <= '9';
}

/// Takes one of these characters off the front.
bool take_one_of(std::string_view& text, std::string_view characters) {
    const bool found = !text.empty() && characters.find(text.front()) != std::string_view::npos;
    text.remove_prefix(found ? 1 : 0);
    return found;
}

bool take_number(std::string_view& text, std::size_t most_digits, int most, int& number) {
    std::size_t digits = 0;
    for (number = 0; digits < std::min(most_digits, text.size()) && is_digit(text[digits]); ++digits)
        number = number * 10 + (text[digits] - '0');
    text.remove_prefix(digits);
    return digits != 0 && number <= most;
}

bool take_date(std::string_view& text, std::tm& parts) {
    int year = 0;
    int month = 0;
    if (!take_number(text, 4, 9999, year) || !take_one_of(text, "-") || !take_number(text, 2, 12, month) ||
        !take_one_of(text, "-") || !take_number(text, 2, 31, parts.tm_mday)) {
        return false;
    }
    parts.tm_year = year - 1900;
    parts.tm_mon = month - 1;
    // Not "24-12-26". IRC clients write the year 1 for "ever".
    return (year >= 1000 || year == 1) && (std::chrono::year(year) / month / parts.tm_mday).ok();
}

bool take_time(std::string_view& text, std::tm& parts) {
    parts.tm_sec = 0;
    return take_number(text, 2, 23, parts.tm_hour) && take_one_of(text, ":") &&
           take_number(text, 2, 59, parts.tm_min) &&
           (!take_one_of(text, ":") || take_number(text, 2, 60, parts.tm_sec));
}

Stamp take_fraction(std::string_view& text) {
    Stamp fraction = 0;
    if (!take_one_of(text, ".,")) return fraction;
    for (Stamp worth = stamps_per_second / 10; !text.empty() && is_digit(text.front()); worth /= 10) {
        fraction += worth * static_cast<Stamp>(text.front() - '0');
        text.remove_prefix(1);
    }
    return fraction;
}

/// In seconds east of UTC.
std::optional<int> parse_zone(std::string_view text) {
    if (text == "Z" || text == "z" || text == "UTC") return 0;
    const int sign = text.starts_with('-') ? -1 : 1;
    int hours = 0;
    int minutes = 0;
    if (!take_one_of(text, "+-") || !take_number(text, 2, 23, hours)) return std::nullopt;
    if ((take_one_of(text, ":") || !text.empty()) && !take_number(text, 2, 59, minutes)) return std::nullopt;
    return text.empty() ? std::optional(sign * (hours * 60 + minutes) * 60) : std::nullopt;
}

Stamp stamp_of_seconds(std::time_t seconds) {
    return static_cast<Stamp>(std::max<std::time_t>(seconds, 0)) * stamps_per_second;
}

Stamp local_stamp(std::tm parts) {
    parts.tm_isdst = -1;
    return stamp_of_seconds(std::mktime(&parts));
}

std::optional<Stamp> parse_time_of_day(std::string_view text, Stamp now) {
    std::tm parts{};
    const auto seconds = static_cast<std::time_t>(now / stamps_per_second);
    localtime_r(&seconds, &parts);
    if (!take_time(text, parts) || !text.empty()) return std::nullopt;
    if (local_stamp(parts) > now) --parts.tm_mday;
    return local_stamp(parts);
}

}  // namespace

std::optional<Stamp> parse_date_time(std::string_view text) {
    std::tm parts{};
    if (!take_date(text, parts)) return std::nullopt;
    if (text.empty()) return local_stamp(parts);
    if (!take_one_of(text, "Tt ") || !take_time(text, parts)) return std::nullopt;
    const Stamp fraction = take_fraction(text);
    if (text.empty()) return local_stamp(parts) + fraction;
    const auto zone = parse_zone(io::trim(text));
    return zone ? std::optional(stamp_of_seconds(timegm(&parts) - *zone) + fraction) : std::nullopt;
}

Stamp parse_since(std::string_view text, Stamp now) {
    if (const auto time = parse_date_time(text)) return *time;
    if (const auto time = parse_time_of_day(text, now)) return *time;
    try {
        return now - std::min(now, stamps_in(io::parse_duration(text)));
    } catch (const io::BadValue&) {
        throw io::BadValue(fmt::format(
            "{} is neither a duration of at most ten years, such as 12h, nor a time, such as 22:00 or "
            "2026-12-24T22:00Z",
            io::quote(text)));
    }
}

}  // namespace warren::chat
