#include "irc/capabilities.h"

#include <algorithm>
#include <array>

#include "warren/io/base/text.h"

namespace warren::chat::irc {
namespace {

constexpr std::array<std::string_view, capability_count> capability_names{
    "batch", "draft/chathistory", "echo-message", "message-tags", "server-time"};

}  // namespace

std::string Capabilities::offered() {
    Capabilities all;
    all.enabled_.set();
    return all.enabled();
}

std::string Capabilities::enabled() const {
    std::string names;
    for (std::size_t index = 0; index < capability_count; ++index) {
        if (enabled_[index]) names.append(names.empty() ? "" : " ").append(capability_names.at(index));
    }
    return names;
}

bool Capabilities::request(std::string_view names) {
    auto changed = enabled_;
    for (auto name : io::split(names, ' ')) {
        if (name.empty()) continue;
        const bool enable = !name.starts_with('-');
        const auto* found = std::ranges::find(capability_names, name.substr(enable ? 0 : 1));
        if (found == capability_names.end()) return false;
        changed[static_cast<std::size_t>(found - capability_names.begin())] = enable;
    }
    enabled_ = changed;
    return true;
}

Dialect Capabilities::dialect() const {
    if (has(Capability::message_tags))
        return has(Capability::server_time) ? Dialect::irc_with_time_and_tags : Dialect::irc_with_tags;
    return has(Capability::server_time) ? Dialect::irc_with_time : Dialect::irc;
}

bool Capabilities::wants_replay_on_join() const {
    return has(Capability::server_time) && (has(Capability::message_tags) || has(Capability::batch)) &&
           !has(Capability::chat_history);
}

}  // namespace warren::chat::irc
