// The IRCv3 capabilities that one client has asked for.
#pragma once

#include <bitset>
#include <cstdint>
#include <string>
#include <string_view>

#include "hub/client.h"
#include "irc/format.h"

namespace warren::chat::irc {

enum class Capability : std::uint8_t { batch, chat_history, echo_message, message_tags, server_time };
inline constexpr std::size_t capability_count = 5;

class Capabilities {
public:
    static std::string offered();
    [[nodiscard]] std::string enabled() const;
    /// Makes all the changes that the names ask for, or none.
    bool request(std::string_view names);

    [[nodiscard]] bool has(Capability capability) const {
        return enabled_[static_cast<std::size_t>(capability)];
    }
    [[nodiscard]] Tags tags() const { return {has(Capability::server_time), has(Capability::message_tags)}; }
    [[nodiscard]] Dialect dialect() const;
    /// It can show old messages as old, and will not ask for them. `server-time` alone is not enough: a
    /// program of the first release may have that, and would take the past for new.
    [[nodiscard]] bool wants_replay_on_join() const;

private:
    std::bitset<capability_count> enabled_;
};

}  // namespace warren::chat::irc
