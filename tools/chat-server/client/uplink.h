// A client's way into the network: one connection in use, and a spare that is already open.
#pragma once

#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "warren/io/loop/loop.h"
#include "warren/io/loop/retry.h"
#include "warren/mesh/framed_socket.h"

namespace warren::chat {

namespace wire {
class Event;
}

/// Throws io::Failure out of the loop when no server will have us.
class Uplink {
public:
    struct Options {
        std::vector<io::Address> servers;
        std::string password;
        mesh::Tls tls;
        io::Duration timeout = std::chrono::seconds(3);
        io::Duration connect_timeout = std::chrono::seconds(10);
        /// A server of the first release will not do: it would ignore a post, or the request for a replay.
        bool needs_history = false;
        /// For the last message: "cannot `purpose` at ADDR (why)".
        std::string purpose = "join the chat";
    };
    struct Handlers {
        /// A connection has come into use: log in on it.
        io::Callback on_switch;
        io::Callback on_lost;
        std::function<void(const wire::Event&)> on_event;
        io::Callback on_shutdown;
    };

    Uplink(io::Loop& loop, Options options, Handlers handlers);

    /// Dropped if no connection is in use.
    void send(std::string_view frame);
    /// Leaves the server in use for good.
    void reject_server(const io::Failure& why);
    /// While paused, the server's silence is not held against it.
    void set_paused(bool paused);
    /// Of the connection in use.
    [[nodiscard]] std::string address() const { return active_->address.text(); }

private:
    struct Server {
        Server(io::Loop& loop, io::Address where);

        io::Address address;
        bool learned = false;
        std::unique_ptr<mesh::FramedSocket> socket;
        bool greeted = false;
        bool rejected = false;
        io::Instant heard;
        io::Instant failed_at;
        io::Retry redial;
        std::optional<io::Failure> failure;
    };

    void tick();
    void arrange();
    void choose();
    void keep_one_spare();
    void dial(Server& server);
    void on_frame(Server& server, std::string_view bytes);
    void fail(Server& server, const io::Failure& why);
    void reject(Server& server, const io::Failure& why);
    void learn(const wire::Event& event);
    [[nodiscard]] bool is_hopeless() const;
    [[noreturn]] void give_up() const;

    io::Loop& loop_;
    Options options_;
    Handlers handlers_;
    std::list<Server> servers_;
    Server* active_ = nullptr;
    bool paused_ = false;
    /// Unset until the first connection has come into use.
    std::optional<io::Instant> last_served_;
    io::Instant started_ = io::Clock::now();
    std::optional<io::Instant> spare_saw_shutdown_;
    io::Timer timer_;
};

}  // namespace warren::chat
