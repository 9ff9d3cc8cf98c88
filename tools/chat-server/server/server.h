// One chat server: joins the mesh, the replica, the clients and the operator together.
#pragma once

#include <optional>
#include <string>

#include "hub/hub.h"
#include "server/admin_commands.h"
#include "server/log_writer.h"
#include "server/network_lock.h"
#include "server/shutdown.h"
#include "state/replica.h"
#include "warren/io/lines/output.h"
#include "warren/io/net/stream.h"
#include "warren/mesh/mesh.h"

namespace warren::chat {

struct ServerOptions {
    mesh::Options mesh;
    Replica::Settings replica;
    Hub::Settings hub;
    std::optional<io::Address> irc;
    std::optional<std::string> log;
    std::optional<io::TlsContext> client_tls;
    bool trace = false;
};

/// It stops the loop when it has left, or when the network was shut down.
class Server {
public:
    /// Binds, and prints `ready`. Throws io::Failure.
    Server(io::Loop& loop, io::Output& output, ServerOptions options);

    AdminCommands& admin() { return admin_; }
    /// Stops this server alone; the second call does so at once.
    void leave();
    [[nodiscard]] bool was_told_to_leave() const { return leaving_; }

private:
    mesh::Handlers mesh_handlers();
    void take_client(int descriptor, std::unique_ptr<Client> client);
    Trace tracer();
    void on_link(const mesh::Neighbour& neighbour, mesh::LinkState state, std::string_view why);
    void on_view(const algo::View& view);
    void on_frame(algo::Incarnation from, std::string_view bytes);
    void on_event(const Event& event);
    void notify(const io::Object& event);
    void describe(io::Object& status) const;
    void drain();
    void flush();
    void save();
    void tick();
    void close(CloseReason why);
    void finish();

    io::Loop& loop_;
    io::Output& output_;
    ServerOptions options_;
    io::Deferred flush_;
    io::Deferred save_;
    mesh::Mesh mesh_;
    Replica replica_;
    Hub hub_;
    NetworkLock lock_;
    Shutdown shutdown_;
    AdminCommands admin_;
    std::optional<LogWriter> log_;
    std::optional<io::Listener> irc_listener_;
    std::uint64_t turned_away_ = 0;
    io::Instant next_full_warning_;
    io::Timer expiry_;
    io::Timer tick_;
    io::Timer deadline_;
    bool closing_ = false;
    bool leaving_ = false;
    int closing_steps_ = 0;
};

}  // namespace warren::chat
