// Standard error that never stops the loop.
//
// Its reader may stall (a logger, a paused pager), and it is shared with our caller and our commands, so
// we can neither make it non-blocking nor trust a poll. A thread of its own does the writing instead.
#pragma once

#include <string_view>

namespace warren::io {

/// Waits a moment at most. While 1 MiB is unread, messages are dropped, and counted in a later line.
void write_standard_error(std::string_view message);
/// For what is only decoration: dropped if anything is unread.
void decorate_standard_error(std::string_view text);
/// Before the process ends: waits for the reader, until it has taken nothing for a second.
void flush_standard_error();

}  // namespace warren::io
