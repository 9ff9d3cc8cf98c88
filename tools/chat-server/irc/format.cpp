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

void add_tag(std::string& tags, std::string_view key, std::string_view value) {
    tags.append(tags.empty() ? "@" : ";").append(key).append(value);
}

/// With the space that follows them.
std::string tags_of(Stamp time, Tags tags, const Message* message = nullptr, std::size_t line = 0) {
    std::string text;
    if (!tags.batch.empty()) add_tag(text, "batch=", tags.batch);
    if (tags.time) add_tag(text, "time=", io::format_time(wall_time(time)));
    if (tags.of_message && message != nullptr) {
        add_tag(text,
                "msgid=", format_message_id(message->id()) + (line == 0 ? "" : fmt::format(".{}", line)));
        // Another server passed them on, and may not have checked them.
        const bool is_word = message->tags.find_first_of(std::string_view(" \r\n\0", 4)) == std::string::npos;
        if (line == 0 && is_word && !message->tags.empty()) add_tag(text, "", message->tags);
    }
    return text.empty() ? text : text + ' ';
}

std::string format_message(const Message& message, Tags tags) {
    const std::string target = parameter(message.recipient == 0 ? message.target : irc_word(message.target));
    if (message.kind == Message::Kind::irc_tags) {
        if (!tags.of_message) return {};
        return tags_of(message.time, tags, &message) + ':' + mask_of(message.from) + " TAGMSG " + target +
               "\r\n";
    }
    const std::string head = ':' + mask_of(message.from) +
                             (message.kind == Message::Kind::irc_notice ? " NOTICE " : " PRIVMSG ") + target +
                             " :";
    std::string text = message.text;
    // A script's text must not turn into a request (CTCP) to the reader's program.
    if (message.kind == Message::Kind::plain) std::replace(text.begin(), text.end(), '\x01', ' ');
    std::replace(text.begin(), text.end(), '\0', ' ');

    std::string lines;
    std::size_t count = 0;
    const auto add = [&](std::string_view part) {
        lines.append(tags_of(message.time, tags, &message, count++)).append(head).append(part).append("\r\n");
    };
    for (std::string_view rest = text; !rest.empty();) {
        const std::string_view room = io::utf8_prefix(rest, max_line_body - head.size());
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
    std::string line(io::utf8_prefix(text, max_line_body));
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
    return line.empty() ? line : tags_of(wall_stamp(), tags) + finish_line(line);
}

}  // namespace warren::chat::irc
