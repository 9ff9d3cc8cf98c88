// One server's copy of the chat: it turns the causal broadcast into events, each once, and keeps
// the directory in step with the servers that come and go. It does no I/O.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "state/directory.h"
#include "state/model.h"
#include "warren/algo/chat/causal_broadcast.h"
#include "warren/algo/chat/seen_set.h"
#include "warren/io/base/clock.h"

namespace warren::chat {

/// How many of each server's updates a client has been told of.
using Position = std::map<Origin, std::uint64_t>;

class Replica {
public:
    using Packet = algo::CausalBroadcast::Packet;
    /// Must not change the replica.
    using Sink = std::function<void(const Event&)>;

    struct Settings {
        algo::CausalBroadcast::Limits limits;
        /// How long a departed server's users stay, so that they can fail over unnoticed.
        io::Duration grace = std::chrono::seconds(5);
    };
    struct Server {
        Origin origin = 0;
        std::string name;
        std::string address;
    };

    Replica(const Server& self, Settings settings, Sink sink);

    void say(Message message);
    /// Makes this server the user's home.
    void put_user(User user, const std::string& reason = {});
    /// Does nothing if the user has moved to another server.
    void remove_user(SessionId session, const std::string& reason);
    void set_topic(Topic topic);
    /// From now on our own changes stay here, so that the network can fall quiet.
    void fall_silent() { silent_ = true; }

    void link_up(Origin neighbour) { broadcast_.link_up(neighbour); }
    void link_down(Origin neighbour) { broadcast_.link_down(neighbour); }
    void receive(Origin neighbour, const Packet& packet);
    void change_view(const std::vector<Server>& members, io::Instant now);
    /// Removes the users of servers whose grace is over.
    void expire(io::Instant now);
    [[nodiscard]] bool awaits_expiry() const;
    /// What to send now. Call it after each batch of the calls above.
    std::vector<std::pair<Origin, Packet>> flush();

    /// Retells what a client at `position`, in the network since `arrived`, has missed.
    void replay(const Position& position, Stamp arrived, const Sink& sink) const;
    /// How many updates a client at `position` has seen and we have not.
    [[nodiscard]] std::uint64_t behind(const Position& position) const;
    [[nodiscard]] bool has_message(SessionId sender, std::uint64_t number) const;

    Stamp tick() { return broadcast_.tick(wall_stamp()); }
    /// We have had a view, and know the users of all its members.
    [[nodiscard]] bool informed() const;
    /// The members whose users we know, by name.
    [[nodiscard]] std::vector<Server> servers() const;
    [[nodiscard]] std::string server_name(Origin origin) const;
    [[nodiscard]] Origin self() const { return self_; }
    [[nodiscard]] const Directory& directory() const { return directory_; }
    [[nodiscard]] const algo::CausalBroadcast& broadcast() const { return broadcast_; }

private:
    struct Home {
        Server server;
        Stamp entered = 0;   ///< What it made before this is news of the past.
        bool known = false;  ///< We have its roster, and follow its changes.
        std::optional<io::Instant> departed;
    };

    void publish(Payload payload);
    void apply(Payload payload, Event cause);
    void apply_presence(const Presence& presence, const Event& cause);
    void apply_roster(const Roster& roster, const algo::CausalBroadcast::Update& update);
    void announce(const Changes& changes, Event cause);
    void publish_roster();

    Origin self_;
    io::Duration grace_;
    Sink sink_;
    algo::CausalBroadcast broadcast_;
    algo::SeenSet seen_;
    Directory directory_;
    std::map<Origin, Home> homes_;
    std::set<Origin> to_ask_;
    std::set<SessionId> renamed_;
    bool roster_due_ = false;
    bool had_view_ = false;
    bool silent_ = false;
};

}  // namespace warren::chat
