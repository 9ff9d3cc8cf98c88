#include "client/readable.h"

#include <fmt/format.h>

#include <ctime>
#include <map>

#include "state/names.h"
#include "state/times.h"
#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

std::tm local_parts(Stamp stamp) {
    std::tm parts{};
    const auto seconds = static_cast<std::time_t>(stamp / stamps_per_second);
    localtime_r(&seconds, &parts);
    return parts;
}

/// The local time of an RFC 3339 time, or of now; with its date if it is history of another day.
std::string clock_time(const std::string& time) {
    constexpr Stamp live_delay = 60 * stamps_per_second;
    const Stamp now = wall_stamp();
    const Stamp stamp = parse_date_time(time).value_or(now);
    const std::tm parts = local_parts(stamp);
    const std::tm today = local_parts(now);
    const bool is_today =
        stamp + live_delay > now || (parts.tm_year == today.tm_year && parts.tm_yday == today.tm_yday);
    const std::string date =
        fmt::format("{}-{:02}-{:02} ", parts.tm_year + 1900, parts.tm_mon + 1, parts.tm_mday);
    return fmt::format("{}{:02}:{:02}", is_today ? "" : date, parts.tm_hour, parts.tm_min);
}

std::string sentence(std::map<std::string, std::string>& keys) {
    const std::string& kind = keys["event"];
    if (kind == "message") {
        if (keys.contains("to")) return fmt::format("*{}* {}", keys["from"], keys["text"]);
        return fmt::format("{}<{}> {}", keys["room"] == common_room ? "" : keys["room"] + ' ', keys["from"],
                           keys["text"]);
    }
    if (kind == "ready") return fmt::format("-- you are {} at server {}", keys["nick"], keys["server"]);
    if (kind == "failover") return "-- moved to server " + keys["server"];
    if (kind == "joined" || kind == "left")
        return fmt::format("-- {} {} {}", keys["nick"], kind, keys["room"]);
    if (kind == "renamed") return fmt::format("-- {} is now {}", keys["was"], keys["nick"]);
    if (kind == "clients" || kind == "servers") return fmt::format("-- {}: {}", kind, keys[kind]);
    if (kind == "gap") return "-- messages may be missing here: they have left the history";
    if (kind == "shutdown") return "-- the network was shut down";
    if (kind == "error") return "!! " + keys["message"];
    return fmt::format("-- {} {}", kind, keys["id"]);
}

}  // namespace

std::string readable_line(const io::Object& event) {
    std::map<std::string, std::string> keys;
    for (const auto& member : io::parse_members(event.text())) {
        std::string& value = keys[member.key];
        if (member.type != io::Json::Type::list) value = member.value;
        for (const auto& item : member.json().items()) value += (value.empty() ? "" : ", ") + item.bare();
    }
    return clock_time(keys["time"]) + ' ' + io::visible(sentence(keys)) + '\n';
}

}  // namespace warren::chat
