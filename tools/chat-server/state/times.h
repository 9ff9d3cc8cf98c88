// Points in time as people and IRC clients write them.
#pragma once

#include <optional>
#include <string_view>

#include "state/model.h"

namespace warren::chat {

/// "2026-12-24", then maybe "T22:00", ":05" and ".250", and "Z" or "+01:00". A space will do for the T.
/// Without a zone it is local time.
std::optional<Stamp> parse_date_time(std::string_view text);

/// That, a duration before `now`, or "22:00" for the last time that the clock showed it. Throws io::BadValue.
Stamp parse_since(std::string_view text, Stamp now);

}  // namespace warren::chat
