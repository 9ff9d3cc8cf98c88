// What a nickname, a room's name and a text may be, and when two names are the same.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "state/model.h"

namespace warren::chat {

inline constexpr std::size_t max_name_bytes = 64;
inline constexpr std::size_t max_text_bytes = std::size_t{64} << 10U;
inline constexpr std::size_t max_rooms_per_user = 100;
inline constexpr std::string_view common_room = "#all";

// These throw io::BadValue with the cause.
void check_nick(std::string_view nick);
void check_room(std::string_view room);
void check_text(std::string_view text);

/// As one word of an IRC line: what has a meaning there becomes '_'.
std::string irc_word(std::string_view name);
/// Equal for nicknames that differ only in letter case, or that IRC would show alike.
std::string nick_key(std::string_view nick);
std::string room_key(std::string_view room);

/// As the log, a cursor and IRC's msgid have it.
std::string format_message_id(MessageId id);
std::optional<MessageId> parse_message_id(std::string_view text);

/// What a user is called while an older one has its nickname.
std::string fallback_nick(std::string_view nick, SessionId session);

}  // namespace warren::chat
