// The clients of one server: who hears which event, and the bounds on slow and hasty ones.
#pragma once

#include <array>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "hub/client.h"
#include "hub/time_slice.h"
#include "state/replica.h"
#include "warren/io/loop/loop.h"

namespace warren::chat {

class Hub {
public:
    struct Settings {
        std::optional<std::string> password;
        std::string motd;
        std::uint32_t rate = 1000;  ///< Commands a second from one client; 0 for no limit.
        std::size_t max_queue = std::size_t{4} << 20U;
    };
    /// Whether a user may still come back through another server.
    enum class Departure : std::uint8_t { final, may_resume };

    /// `schedule_flush` asks the owner to flush the replica, and then to call `flush` here.
    Hub(io::Loop& loop, Replica& replica, Settings settings, io::Callback schedule_flush);

    void adopt(std::unique_ptr<Client> client);
    /// Tells it that the server is full.
    void turn_away(std::unique_ptr<Client> client);
    void deliver(const Event& event);
    void flush();
    /// No client's command is carried out from now on.
    void stop_admitting() { admitting_ = false; }
    /// Sends each client what is left for it and the reason; calls back when all are gone.
    void close_all(CloseReason why, io::Callback done);

    // What follows is for clients.

    /// Whether one more command may run now. If not, the client's `resume` is called later.
    bool admit(Client& client);
    void resume_later(Client& client);
    /// The client hears the user's rooms from now on, and news of the past back to `since`.
    void enter(Client& client, User user, Stamp since);
    /// These do nothing if it is so already. `join` throws io::BadValue.
    void join(Client& client, const std::string& room);
    void part(Client& client, const std::string& room, const std::string& reason);
    /// Its user leaves the network; the connection stays.
    void leave(Client& client, const std::string& reason, Departure departure);
    /// As `leave`, and hangs up once the client has been sent what waits for it.
    void close(Client& client, const std::string& reason, Departure departure);
    /// As `leave`, and the client is destroyed soon.
    void discard(Client& client, const std::string& reason, Departure departure);
    void send(Client& client, std::string_view bytes);
    /// The client may be able to transmit again.
    void wake(Client& client);
    /// Calls the client's `resume` once more of our updates are accepted.
    void await_acceptance(Client& client) { awaiting_.insert(&client); }

    [[nodiscard]] static bool is_in(const Client& client, std::string_view room);
    [[nodiscard]] bool password_matches(std::string_view password) const;
    [[nodiscard]] const Settings& settings() const { return settings_; }
    [[nodiscard]] std::size_t local_users() const { return sessions_.size(); }
    [[nodiscard]] Replica& replica() { return replica_; }
    [[nodiscard]] Stamp started() const { return started_; }

private:
    struct Audience {
        std::vector<Client*> clients;
        std::array<SharedText, dialect_count> text;
    };
    struct Lingering {
        io::Instant until;
        std::string reason;
    };

    void deliver_change(const Event& event, const Change& change);
    void tell_room(const std::string& room, const Event& event, SessionId sender);
    void tell(SessionId session, const Event& event);
    void tell(Client& client, const Event& event);
    void listen(Client& client, std::string key);
    void stop_listening(Client& client, const std::string& key);
    void detach(Client& client);
    void resume_paused();
    void write_out(Client& client, io::Instant now);
    void tick();
    [[nodiscard]] bool is_too_slow(const Client& client, io::Instant now) const;

    Replica& replica_;
    Settings settings_;
    io::Callback schedule_flush_;
    io::Callback on_empty_;
    std::unordered_map<Client*, std::unique_ptr<Client>> clients_;
    std::unordered_map<SessionId, Client*> sessions_;
    std::unordered_map<std::string, Audience> audiences_;
    std::map<SessionId, Lingering> lingering_;
    std::deque<Client*> dirty_;
    std::unordered_set<Client*> paused_;
    /// The same in the order of their turns, and some that are gone.
    std::deque<Client*> paused_order_;
    std::deque<Client*> turned_away_;
    std::unordered_set<Client*> awaiting_;
    Stamp started_ = wall_stamp();
    std::uint64_t events_ = 0;
    std::uint64_t accepted_ = 0;
    bool admitting_ = true;
    std::string batch_;
    io::Timer tick_timer_;
    io::Timer resume_timer_;
    TimeSlice commands_;
    TimeSlice writing_;
};

}  // namespace warren::chat
