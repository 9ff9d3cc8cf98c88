#include "irc/format.h"

#include <fmt/format.h>

#include <algorithm>

#include "state/names.h"
#include "warren/io/base/clock.h"
#include "warren/io/base/text.h"

namespace warren::chat::irc {
namespace {

bool ends_a_line(char byte) {
    return byte == '\r' || byte == '\n' || byte == '\0';
}

std::string time_tag(Stamp stamp, Tags tags) {
    return tags == Tags::time ? "@time=" + io::format_time(wall_time(stamp)) + ' ' : std::string();
}

std::string format_message(const Message& message, Tags tags) {
    const std::string tag = time_tag(message.time, tags);
    const std::string head =
        ':' + mask_of(message.from) + (message.kind == Message::Kind::irc_notice ? " NOTICE " : " PRIVMSG ") +
        parameter(message.recipient == 0 ? message.target : irc_word(message.target)) + " :";
    std::string text = message.text;
    // A script's text must not turn into a request (CTCP) to the reader's program.
    if (message.kind == Message::Kind::plain) std::replace(text.begin(), text.end(), '\x01', ' ');
    std::replace(text.begin(), text.end(), '\0', ' ');

    std::string lines;
    const auto add = [&](std::string_view part) {
        lines.append(tag).append(head).append(part).append("\r\n");
    };
    for (std::string_view rest = text; !rest.empty();) {
        const std::string_view room = io::utf8_prefix(rest, max_output_line - head.size());
        const std::string_view part(room.begin(), std::find_if(room.begin(), room.end(), ends_a_line));
        if (!part.empty()) add(part);
        rest.remove_prefix(std::max<std::size_t>(part.size(), 1));
    }
    if (lines.empty()) add(" ");
    return lines;
}

std::string format_change(const Change& change) {
    const std::string mask = mask_of(change.who);
    switch (change.kind) {
    case Change::Kind::joined:
        return fmt::format(":{} JOIN {}", mask, parameter(change.rooms[0]));
    case Change::Kind::parted:
        return fmt::format(":{} PART {}{}{}", mask, parameter(change.rooms[0]),
                           change.text.empty() ? "" : " :", change.text);
    case Change::Kind::quit:
        return fmt::format(":{} QUIT :{}", mask, change.text);
    case Change::Kind::renamed:
        return fmt::format(":{} NICK :{}", mask, irc_word(change.text));
    default:
        return {};
    }
}

std::string name_word(std::string_view name) {
    return irc_word(io::utf8_prefix(name, max_name_bytes));
}

}  // namespace

std::string server_word(std::string_view id) {
    return name_word(id) + (id.find('.') == std::string_view::npos ? ".warren" : "");
}

std::string parameter(std::string_view text) {
    std::string word(io::utf8_prefix(text, max_name_bytes));
    std::replace_if(
        word.begin(), word.end(), [](char byte) { return byte == ' ' || ends_a_line(byte); }, '_');
    return word.empty() || word.front() == ':' ? "*" : word;
}

std::string login_of(const Identity& who) {
    return who.login.empty() ? "json" : name_word(who.login);
}

std::string host_of(const Identity& who) {
    return who.host.empty() ? "warren" : name_word(who.host);
}

std::string mask_of(const Identity& who) {
    return name_word(who.nick) + '!' + login_of(who) + '@' + host_of(who);
}

std::string finish_line(std::string_view text) {
    std::string line(io::utf8_prefix(text, max_output_line));
    std::replace_if(line.begin(), line.end(), ends_a_line, ' ');
    return line.append("\r\n");
}

std::string format_event(const Event& event, std::string_view server, Tags tags) {
    if (const auto* message = std::get_if<Message>(&event.what)) return format_message(*message, tags);
    std::string line;
    if (const auto* change = std::get_if<Change>(&event.what)) {
        line = format_change(*change);
    } else if (const auto* topic = std::get_if<Topic>(&event.what)) {
        line = fmt::format(":{} TOPIC {} :{}", mask_of(topic->by), parameter(topic->room), topic->text);
    } else {
        line =
            fmt::format(":{} NOTICE * :Messages may be missing here: a split outlasted the history", server);
    }
    return line.empty() ? line : time_tag(wall_stamp(), tags) + finish_line(line);
}

}  // namespace warren::chat::irc
