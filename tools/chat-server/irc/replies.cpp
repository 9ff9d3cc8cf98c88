#include "irc/replies.h"

#include <fmt/format.h>
#include <fnmatch.h>

#include <algorithm>

#include "irc/format.h"
#include "state/names.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::chat::irc {
namespace {

/// Only * and ? are special in an IRC mask.
bool matches_mask(std::string_view mask, const std::string& folded_name) {
    std::string pattern;
    for (const char byte : room_key(mask)) {
        if (byte == '[' || byte == '\\') pattern += '\\';
        pattern += byte;
    }
    return fnmatch(pattern.c_str(), folded_name.c_str(), 0) == 0;
}

}  // namespace

const User* find_user(const Directory& directory, std::string_view nick) {
    return irc_word(nick) == nick ? directory.find_nick(nick) : nullptr;
}

void Replies::send(Numeric numeric, std::string_view rest) {
    send_command(fmt::format("{:03} {} {}", static_cast<int>(numeric), nick_, rest));
}

std::string Replies::command_line(std::string_view rest) const {
    return finish_line(fmt::format(":{} {}", server_, rest));
}

bool Replies::check_server(std::string_view mask) {
    const auto matches = [&](const auto& server) {
        return matches_mask(mask, room_key(server_word(server.name)));
    };
    if (find_user(directory_, mask) != nullptr || std::ranges::any_of(hub_.replica().servers(), matches))
        return true;
    complain(Numeric::no_such_server, mask, "No such server");
    return false;
}

bool Replies::is_visible(const User& user) const {
    return !user.invisible || irc_word(user.who.nick) == nick_ ||
           std::ranges::any_of(user.rooms, [this](const auto& room) { return Hub::is_in(client_, room); });
}

void Replies::complain(Numeric numeric, std::string_view subject, std::string_view text) {
    send(numeric, fmt::format("{} :{}", parameter(subject), text));
}

const Directory::Room* Replies::existing_room(std::string_view name) {
    const auto* room = directory_.find_room(name);
    if (room == nullptr) complain(Numeric::no_such_channel, name, "No such channel");
    return room;
}

void Replies::send_words(Numeric numeric, const std::string& head, const std::vector<std::string>& words) {
    const std::size_t room =
        max_line_body - server_.size() - nick_.size() - std::string_view(": 000  ").size();
    std::string rest;
    for (const auto& word : words) {
        if (rest.size() + 1 + word.size() > room) send(numeric, std::exchange(rest, {}));
        rest.append(rest.empty() ? head + " :" : " ").append(word);
    }
    if (!rest.empty()) send(numeric, rest);
}

std::string Replies::home_of(const User& user) const {
    return server_word(hub_.replica().server_name(user.home));
}

void Replies::welcome(const Identity& who) {
    send(Numeric::welcome, ":Welcome to the Warren network, " + mask_of(who));
    send(Numeric::your_host, fmt::format(":Your host is {}, running warren-{}", server_, io::version()));
    send(Numeric::created, ":This server was started at " + io::format_time(wall_time(hub_.started())));
    send(Numeric::my_info, fmt::format("{} warren-{} i bn", server_, io::version()));
    constexpr std::string_view are_supported = " :are supported by this server";
    send(Numeric::supported,
         fmt::format("CASEMAPPING=rfc7613 CHANTYPES=# CHANMODES=b,,,n PREFIX= NETWORK=Warren CHANLIMIT=#:{0} "
                     "TARGMAX=PRIVMSG:{1},NOTICE:{1},TAGMSG:{1},JOIN:,PART:,NAMES:{1},LIST:{1},WHOIS:1{2}",
                     max_rooms_per_user, max_targets, are_supported));
    send(Numeric::supported,
         fmt::format("NICKLEN={0} CHANNELLEN={0} TOPICLEN={1} AWAYLEN={1} USERLEN={2} ELIST=M "
                     "CHATHISTORY={3} MSGREFTYPES=msgid,timestamp{4}",
                     max_name_bytes, max_remark_bytes, max_login_bytes, max_history_messages, are_supported));
    lusers({});
    motd({});
}

void Replies::topic_of(const Directory::Room& room) {
    if (room.topic.text.empty()) return complain(Numeric::no_topic, room.name, "No topic is set");
    send(Numeric::topic, fmt::format("{} :{}", room.name, room.topic.text));
    send(Numeric::topic_set_by, fmt::format("{} {} {}", room.name, irc_word(room.topic.by.nick),
                                            room.topic.stamp / stamps_per_second));
}

void Replies::names_in(std::string_view room_name) {
    if (const auto* room = directory_.find_room(room_name)) {
        std::vector<std::string> nicks;
        nicks.reserve(room->members.size());
        const bool is_member = Hub::is_in(client_, room_name);
        for (const SessionId member : room->members) {
            const User& user = *directory_.find(member);
            if (is_member || !user.invisible) nicks.push_back(irc_word(user.who.nick));
        }
        send_words(Numeric::names, "= " + room->name, nicks);
        room_name = room->name;
    }
    complain(Numeric::end_of_names, room_name, "End of /NAMES list");
}

void Replies::names(const Parameters& parameters) {
    if (parameters.empty()) return names_in("*");
    auto rooms = io::split(parameters[0], ',');
    rooms.resize(std::min(rooms.size(), max_targets));
    for (const auto room : rooms) names_in(room);
}

void Replies::list(const Parameters& parameters) {
    auto masks = io::split(parameters.empty() ? std::string_view("*") : parameters[0], ',');
    masks.resize(std::min(masks.size(), max_targets));
    send(Numeric::list_start, "Channel :Users  Name");
    for (const auto& entry : directory_.rooms()) {
        const auto& room = entry.second;
        if (std::any_of(masks.begin(), masks.end(),
                        [&](auto mask) { return matches_mask(mask, entry.first); })) {
            send(Numeric::list, fmt::format("{} {} :{}", room.name, room.members.size(), room.topic.text));
        }
    }
    send(Numeric::end_of_list, ":End of /LIST");
}

void Replies::describe(const User& user, std::string_view room) {
    send(Numeric::who, fmt::format("{} {} {} {} {} {} :{} {}", room, login_of(user.who), host_of(user.who),
                                   home_of(user), irc_word(user.who.nick), user.away.empty() ? 'H' : 'G',
                                   user.home == hub_.replica().self() ? 0 : 1, user.real_name));
}

void Replies::who(const Parameters& parameters) {
    const std::string mask = parameters.empty() || parameters[0] == "0" ? "*" : parameters[0];
    if (const auto* room = directory_.find_room(mask)) {
        for (const SessionId member : room->members) {
            if (const User& user = *directory_.find(member); is_visible(user)) describe(user, room->name);
        }
    } else if (const User* named = find_user(directory_, mask)) {
        describe(*named, "*");
    } else if (!mask.starts_with('#')) {
        for (const auto& [session, entry] : directory_.entries()) {
            if (matches_mask(mask, nick_key(entry.user.who.nick)) && is_visible(entry.user))
                describe(entry.user, "*");
        }
    }
    complain(Numeric::end_of_who, mask, "End of /WHO list");
}

void Replies::whois(const Parameters& parameters) {
    if (parameters.empty() || parameters.back().empty())
        return send(Numeric::no_nick_given, ":No nickname given");
    const std::string asked = parameters.back().substr(0, parameters.back().find(','));
    if (parameters.size() > 1 && !check_server(parameters[0]))
        return complain(Numeric::end_of_whois, asked, "End of /WHOIS list");
    if (const User* user = find_user(directory_, asked)) {
        const std::string nick = irc_word(user->who.nick);
        send(Numeric::whois_user,
             fmt::format("{} {} {} * :{}", nick, login_of(user->who), host_of(user->who), user->real_name));
        send_words(Numeric::whois_channels, nick, user->rooms);
        send(Numeric::whois_server, fmt::format("{} {} :Warren chat server", nick, home_of(*user)));
        if (!user->away.empty()) complain(Numeric::away, nick, user->away);
    } else {
        complain(Numeric::no_such_nick, asked, "No such nick");
    }
    complain(Numeric::end_of_whois, asked, "End of /WHOIS list");
}

void Replies::motd(const Parameters& parameters) {
    if (!parameters.empty() && !check_server(parameters[0])) return;
    const std::string& text = hub_.settings().motd;
    if (text.empty()) return send(Numeric::no_motd, ":There is no message of the day");
    send(Numeric::motd_start, fmt::format(":- {} Message of the day -", server_));
    for (auto line : io::split(text, '\n')) {
        if (line.ends_with('\r')) line.remove_suffix(1);
        send(Numeric::motd, fmt::format(":- {}", line));
    }
    send(Numeric::end_of_motd, ":End of /MOTD command");
}

void Replies::lusers(const Parameters& /*parameters*/) {
    const std::size_t servers = hub_.replica().servers().size();
    const std::size_t users = directory_.entries().size();
    send(Numeric::user_count, fmt::format(":There are {} users and {} invisible on {} servers",
                                          users - directory_.invisible(), directory_.invisible(), servers));
    send(Numeric::channel_count, fmt::format("{} :channels formed", directory_.rooms().size()));
    send(Numeric::local_count,
         fmt::format(":I have {} clients and {} servers", hub_.local_users(), servers - 1));
    send(Numeric::local_users, fmt::format(":Current local users: {}", hub_.local_users()));
    send(Numeric::global_users, fmt::format(":Current global users: {}", users));
}

void Replies::links(const Parameters& parameters) {
    const std::string mask = parameters.empty() ? "*" : parameters.back();
    // A mesh has no one uplink to name, so every other server is shown as next to this one.
    for (const auto& server : hub_.replica().servers()) {
        if (!matches_mask(mask, room_key(server_word(server.name)))) continue;
        send(Numeric::links, fmt::format("{} {} :{} Warren chat server", server_word(server.name), server_,
                                         server.origin == hub_.replica().self() ? 0 : 1));
    }
    complain(Numeric::end_of_links, mask, "End of /LINKS list");
}

void Replies::mode(const Parameters& parameters) {
    const std::string& target = parameters[0];
    if (target.starts_with('#')) return channel_mode(parameters);
    const User* user = find_user(directory_, target);
    if (user == nullptr) return complain(Numeric::no_such_nick, target, "No such nick");
    if (nick_key(target) != nick_key(nick_))
        return send(Numeric::not_your_mode, ":Those are another user's modes");
    if (parameters.size() == 1) return send(Numeric::user_mode, user->invisible ? "+i" : "+");
    change_modes(*user, parameters[1]);
}

void Replies::change_modes(User user, std::string_view modes) {
    const bool was_invisible = user.invisible;
    bool adding = true;
    for (const char letter : modes) {
        if (letter == '+' || letter == '-') adding = letter == '+';
        if (letter == 'i') user.invisible = adding;
    }
    if (user.invisible != was_invisible) {
        hub_.send(client_, finish_line(fmt::format(":{} MODE {} :{}i", mask_of(user.who), nick_,
                                                   user.invisible ? '+' : '-')));
        hub_.replica().put_user(std::move(user));
    }
    if (modes.find_first_not_of("+-i") != std::string_view::npos)
        send(Numeric::unknown_user_mode, ":Unknown MODE flag");
}

void Replies::channel_mode(const Parameters& parameters) {
    const auto* room = existing_room(parameters[0]);
    if (room == nullptr) return;
    if (parameters.size() == 1) {
        send(Numeric::channel_mode, room->name + " +n");
        send(Numeric::channel_created, fmt::format("{} {}", room->name, room->created / stamps_per_second));
    } else if (parameters.size() == 2 && (parameters[1] == "b" || parameters[1] == "+b")) {
        complain(Numeric::end_of_bans, room->name, "End of channel ban list");
    } else {
        complain(Numeric::operator_needed, room->name, "Channels have no operators here");
    }
}

}  // namespace warren::chat::irc
