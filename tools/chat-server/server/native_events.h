// Events as frames for `chat-server connect`. Frames can be joined end to end.
#pragma once

#include <string>

#include "state/model.h"

namespace warren::chat {

namespace wire {
class Event;
}

std::string frame_of(wire::Event event);
/// Empty for what such a client is not told.
std::string frame_of(const Event& event);

}  // namespace warren::chat
