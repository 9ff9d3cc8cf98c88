// What `chat-server connect` is sent after its login and before anything live: the welcome, the history of
// a room if it asked for that, and what it missed if it comes from another server.
#pragma once

#include <optional>
#include <set>
#include <string>

#include "state/replica.h"

namespace warren::chat {

namespace wire {
class Event;
class Login;
}  // namespace wire

class NativeReplay {
public:
    /// `replica` must outlive it. `position` is that of the login.
    NativeReplay(const Replica& replica, const wire::Login& login, const wire::Event& welcome,
                 Position position);

    /// How far back the client wants what arrives late.
    [[nodiscard]] Stamp news_since() const { return news_since_; }
    void add_to_welcome(wire::Event event);
    /// Empty only at the end.
    std::string next_page();

private:
    void start_room(const Replica& replica, const wire::Login& login);
    [[nodiscard]] bool concerns_client(const Event& event) const;

    SessionId session_;
    Stamp news_since_;
    std::set<std::string> room_keys_;
    std::string welcome_;
    std::optional<RoomReplay> room_;
    std::string room_end_;
    std::optional<FailoverReplay> failover_;
};

}  // namespace warren::chat
