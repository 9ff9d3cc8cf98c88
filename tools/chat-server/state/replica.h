// One server's copy of the chat: it turns the causal broadcast into events, each once, and keeps
// the directory in step with the servers that come and go. Its only I/O is the history's.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "state/directory.h"
#include "state/history.h"
#include "state/model.h"
#include "state/replay.h"
#include "warren/algo/chat/causal_broadcast.h"
#include "warren/io/base/clock.h"

namespace warren::chat {

class Replica {
public:
    using Packet = algo::CausalBroadcast::Packet;

    struct Settings {
        History::Retention retention;
        /// Empty to keep the history in memory.
        std::string history_file;
        bool has_peers = false;
        /// How long a departed server's users stay, so that they can fail over unnoticed.
        io::Duration grace = std::chrono::seconds(5);
    };
    struct Server {
        Origin origin = 0;
        std::string name;
        std::string address;
    };

    /// `sink` must not change the replica. Throws io::Failure.
    Replica(const Server& self, const Settings& settings, EventSink sink);

    /// Its time is now, unless it has one.
    void say(Message message);
    /// Makes this server the user's home.
    void put_user(User user, const std::string& reason = {});
    /// Does nothing if the user has moved to another server.
    void remove_user(SessionId session, const std::string& reason);
    void set_topic(Topic topic);
    /// From now on our own changes stay here, so that the network can fall quiet.
    void fall_silent() { silent_ = true; }

    void link_up(Origin neighbour);
    void link_down(Origin neighbour);
    void receive(Origin neighbour, const Packet& packet);
    void change_view(const std::vector<Server>& members, io::Instant now);
    /// Removes the users of servers whose grace is over.
    void expire(io::Instant now);
    [[nodiscard]] bool awaits_expiry() const;
    /// What to send now. Call it after each batch of the calls above.
    std::vector<std::pair<Origin, Packet>> flush();

    /// Syncs the history, which lets `flush` confirm it. If the disk fails, what is in memory is confirmed
    /// to other servers instead, so that they do not wait for us, and `stored` stays behind.
    void save();
    [[nodiscard]] bool wants_saving() const {
        return broadcast_.awaits_persistence() || history_.wants_saving();
    }
    /// How many of our own updates are in the history's file, if it has one.
    [[nodiscard]] std::uint64_t stored() const { return stored_; }
    [[nodiscard]] std::uint64_t published() const { return broadcast_.count(self_); }

    /// How many updates a client at `position` has seen and we have not.
    [[nodiscard]] std::uint64_t behind(const Position& position) const;

    Stamp tick() { return broadcast_.tick(wall_stamp()); }
    /// We have had a view, and know the users of all its members.
    [[nodiscard]] bool informed() const;
    /// We have all that the servers in reach had when we met them, so a reader can be answered.
    [[nodiscard]] bool caught_up(io::Instant now) const;
    /// There are other servers, and we have no link to any.
    [[nodiscard]] bool is_cut_off() const;
    /// The members whose users we know, by name.
    [[nodiscard]] std::vector<Server> servers() const;
    [[nodiscard]] std::string server_name(Origin origin) const;
    [[nodiscard]] Origin self() const { return self_; }
    [[nodiscard]] const Directory& directory() const { return directory_; }
    [[nodiscard]] History& history() { return history_; }
    [[nodiscard]] const History& history() const { return history_; }
    [[nodiscard]] const algo::CausalBroadcast& broadcast() const { return broadcast_; }

private:
    struct Home {
        Server server;
        Stamp entered = 0;   ///< What it made before this is news of the past.
        bool known = false;  ///< We have its roster, and follow its changes.
        std::optional<io::Instant> departed;
    };

    void publish(Payload payload);
    /// `index` is that of its update, if it has one.
    void apply(Payload payload, Event cause, std::optional<Index> index = {});
    void apply_presence(const Presence& presence, const Event& cause);
    void apply_roster(const Roster& roster, const algo::CausalBroadcast::Update& update);
    void announce(const Changes& changes, Event cause);
    void publish_roster();

    Origin self_;
    io::Duration grace_;
    bool has_peers_;
    EventSink sink_;
    History history_;
    algo::CausalBroadcast broadcast_;
    std::uint64_t stored_ = 0;
    /// We have just started or lost our last link. Until then, a neighbour that knows more may dial us.
    std::optional<io::Instant> expects_link_until_;
    Directory directory_;
    std::map<Origin, Home> homes_;
    std::set<Origin> to_ask_;
    std::set<SessionId> renamed_;
    bool roster_due_ = false;
    bool had_view_ = false;
    bool silent_ = false;
};

}  // namespace warren::chat
