// Numeric replies to one IRC client, and the commands that ask about the network, with MODE.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "hub/hub.h"

namespace warren::chat::irc {

using Parameters = std::vector<std::string>;

/// Topics, real names and reasons are cut here, so that they fit any line that carries them.
inline constexpr std::size_t max_remark_bytes = 200;
inline constexpr std::size_t max_targets = 10;
inline constexpr std::size_t max_login_bytes = 16;
inline constexpr std::size_t max_history_messages = 1000;

/// Null if nobody has that nickname. A word that is no nickname in IRC finds nobody.
const User* find_user(const Directory& directory, std::string_view nick);

enum class Numeric : std::uint16_t {
    welcome = 1,
    your_host = 2,
    created = 3,
    my_info = 4,
    supported = 5,
    user_mode = 221,
    user_count = 251,
    channel_count = 254,
    local_count = 255,
    local_users = 265,
    global_users = 266,
    away = 301,
    no_longer_away = 305,
    now_away = 306,
    whois_user = 311,
    whois_server = 312,
    end_of_who = 315,
    end_of_whois = 318,
    whois_channels = 319,
    list_start = 321,
    list = 322,
    end_of_list = 323,
    channel_mode = 324,
    channel_created = 329,
    no_topic = 331,
    topic = 332,
    topic_set_by = 333,
    who = 352,
    names = 353,
    links = 364,
    end_of_links = 365,
    end_of_names = 366,
    end_of_bans = 368,
    motd = 372,
    motd_start = 375,
    end_of_motd = 376,
    no_such_nick = 401,
    no_such_server = 402,
    no_such_channel = 403,
    cannot_send = 404,
    too_many_channels = 405,
    too_many_targets = 407,
    no_origin = 409,
    bad_cap_command = 410,
    no_recipient = 411,
    no_text = 412,
    line_too_long = 417,
    unknown_command = 421,
    no_motd = 422,
    no_nick_given = 431,
    bad_nick = 432,
    nick_in_use = 433,
    not_on_channel = 442,
    not_registered = 451,
    need_more_parameters = 461,
    already_registered = 462,
    bad_password = 464,
    bad_channel_name = 476,
    operator_needed = 482,
    unknown_user_mode = 501,
    not_your_mode = 502,
};

/// A short-lived view: make one for each command.
class Replies {
public:
    /// `nick` is the client's, or "*" before it has one.
    Replies(Hub& hub, Client& client, std::string_view server, std::string nick)
        : hub_(hub),
          client_(client),
          directory_(hub.replica().directory()),
          server_(server),
          nick_(std::move(nick)) {}

    /// `rest` is what follows the nickname.
    void send(Numeric numeric, std::string_view rest);
    /// Any other line from the server; `rest` starts with its command.
    void send_command(std::string_view rest) { hub_.send(client_, command_line(rest)); }
    [[nodiscard]] std::string command_line(std::string_view rest) const;
    /// An error about something that the client wrote.
    void complain(Numeric numeric, std::string_view subject, std::string_view text);
    /// Null, after a complaint, if there is none.
    const Directory::Room* existing_room(std::string_view name);

    void welcome(const Identity& who);
    void topic_of(const Directory::Room& room);
    void names_in(std::string_view room_name);

    void names(const Parameters& parameters);
    void list(const Parameters& parameters);
    void who(const Parameters& parameters);
    void whois(const Parameters& parameters);
    void motd(const Parameters& parameters);
    void lusers(const Parameters& parameters);
    void links(const Parameters& parameters);
    void mode(const Parameters& parameters);

private:
    void send_words(Numeric numeric, const std::string& head, const std::vector<std::string>& words);
    void describe(const User& user, std::string_view room);
    void change_modes(User user, std::string_view modes);
    void channel_mode(const Parameters& parameters);
    /// False, after a complaint, unless it names a server or a user of one.
    bool check_server(std::string_view mask);
    /// An invisible user is listed only to those who share a room with it.
    [[nodiscard]] bool is_visible(const User& user) const;
    [[nodiscard]] std::string home_of(const User& user) const;

    Hub& hub_;
    Client& client_;
    const Directory& directory_;
    std::string_view server_;
    std::string nick_;
};

}  // namespace warren::chat::irc
