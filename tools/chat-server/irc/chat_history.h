// Rooms' history for one IRC client (https://ircv3.net/specs/extensions/chathistory).
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "irc/capabilities.h"
#include "irc/replies.h"

namespace warren::chat::irc {

/// A short-lived view: make one for each command.
class ChatHistory {
public:
    ChatHistory(Hub& hub, Client& client, Replies replies, const User& user,
                const Capabilities& capabilities);

    /// The command CHATHISTORY.
    void answer(const Parameters& parameters);
    /// The last day of a room, for a client that has just joined it.
    void replay_recent(const std::string& room);

private:
    /// A point in a room: the queries for all that is before it and all that is after it.
    struct Bound {
        RoomQuery before;
        RoomQuery after;
    };
    /// The lines of each message, oldest first.
    using Lines = std::vector<std::string>;

    void answer_for_room(const std::string& verb, const Parameters& parameters, std::size_t limit);
    void answer_targets(const Parameters& parameters, std::size_t limit);
    /// Nothing for a msgid that is not in the history.
    [[nodiscard]] std::optional<Bound> bound_at(std::string_view reference) const;
    [[nodiscard]] Lines select(const std::string& room, RoomQuery query, std::size_t limit) const;
    void send_batch(const std::string& type, const Lines& lines);

    Hub& hub_;
    Client& client_;
    Replies replies_;
    const User& user_;
    const Capabilities& capabilities_;
    const History& history_;
    /// Empty for a client without batches.
    std::string batch_;
};

}  // namespace warren::chat::irc
