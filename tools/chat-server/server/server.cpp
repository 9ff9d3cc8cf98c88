#include "server/server.h"

#include <fmt/format.h>
#include <unistd.h>

#include "irc/irc_client.h"
#include "server/native_client.h"
#include "warren/io/base/tool.h"
#include "warren/io/process/process.h"
#include "warren/mesh/events.h"
#include "warren/mesh/term_file.h"

namespace warren::chat {
namespace {

using namespace std::chrono_literals;

constexpr io::Duration expiry_interval = 100ms;
/// For SIGTERM: to pass on and log what we have, and then to say goodbye.
constexpr io::Duration leaving_step_time = 2s;
/// After a shutdown, clients that keep reading get this long for what waits for them.
constexpr io::Duration last_delivery_time = 30s;
/// For the history of a quiet server: it expires, or its disk may have recovered.
constexpr io::Duration history_tick = 1s;
constexpr io::Duration full_warning_period = 10min;

Replica::Settings replica_settings(const ServerOptions& options, const std::string& id) {
    Replica::Settings settings = options.replica;
    settings.has_peers = !options.mesh.peers.empty();
    if (!options.mesh.state_dir.empty())
        settings.history_file = mesh::state_path(options.mesh.state_dir, id, ".history");
    return settings;
}

}  // namespace

Server::Server(io::Loop& loop, io::Output& output, ServerOptions options)
    : loop_(loop),
      output_(output),
      options_(std::move(options)),
      flush_(loop, [this] { flush(); }),
      save_(loop, [this] { save(); }),
      mesh_(loop, options_.mesh, mesh_handlers()),
      replica_({mesh_.incarnation(), mesh_.id()}, replica_settings(options_, mesh_.id()),
               [this](const Event& event) { on_event(event); }),
      hub_(loop, replica_, options_.hub, [this] { flush_.schedule(); }),
      lock_(mesh_, !options_.mesh.peers.empty(), tracer()),
      shutdown_(mesh_, {[this] { drain(); }, [this] { close(CloseReason::network_stops); }, tracer()}),
      admin_(mesh_, lock_, shutdown_, output, [this](io::Object& status) { describe(status); }),
      expiry_(loop),
      tick_(loop),
      deadline_(loop) {
    if (options_.log) log_.emplace(loop, lock_, *options_.log, [this] { flush_.schedule(); });
    if (log_) log_->add_unlogged(replica_.history());
    tick();
    io::Object ready = io::event("ready").add("id", mesh_.id());
    if (const auto address = mesh_.listening()) ready.add("listen", address->text());
    if (options_.irc) {
        irc_listener_.emplace(loop, *options_.irc, [this](std::unique_ptr<io::Stream> stream) {
            const int descriptor = stream->descriptor();
            take_client(descriptor, irc::make_client(hub_, std::move(stream),
                                                     options_.client_tls ? &*options_.client_tls : nullptr));
        });
        ready.add("irc", irc_listener_->address().text());
    }
    output_.emit(ready);
}

mesh::Handlers Server::mesh_handlers() {
    mesh::Handlers handlers;
    handlers.on_link = [this](const auto& neighbour, auto state, auto why) {
        on_link(neighbour, state, why);
    };
    handlers.on_view = [this](const algo::View& view) { on_view(view); };
    handlers.on_message = [this](const auto& from, auto bytes) { on_frame(from.incarnation, bytes); };
    handlers.on_routed = [this](auto from, auto bytes) { on_frame(from, bytes); };
    handlers.on_control = [this](auto socket) { admin_.adopt(std::move(socket)); };
    handlers.on_client = [this](auto socket) {
        const int descriptor = socket->descriptor();
        take_client(descriptor, make_native_client(hub_, std::move(socket)));
    };
    handlers.client_tls = options_.client_tls;
    return handlers;
}

void Server::take_client(int descriptor, std::unique_ptr<Client> client) {
    if (!io::is_reserved(descriptor)) return hub_.adopt(std::move(client));
    hub_.turn_away(std::move(client));
    ++turned_away_;
    if (io::Clock::now() < next_full_warning_) return;
    next_full_warning_ = io::Clock::now() + full_warning_period;
    io::warn(fmt::format(
        "turning clients away: out of file descriptors, but for {} that are kept for peers and ctl; "
        "raise the limit of {} (ulimit -n, LimitNOFILE)",
        io::reserved_descriptors(), getdtablesize()));
}

Trace Server::tracer() {
    return [this](const io::Object& step) {
        if (options_.trace) notify(step);
    };
}

void Server::on_link(const mesh::Neighbour& neighbour, mesh::LinkState state, std::string_view why) {
    if (state == mesh::LinkState::up) {
        replica_.link_up(neighbour.incarnation);
    } else {
        replica_.link_down(neighbour.incarnation);
    }
    shutdown_.change_link(neighbour.incarnation, state);
    notify(mesh::link_event(neighbour, state, why));
    flush_.schedule();
}

void Server::on_view(const algo::View& view) {
    notify(mesh::leader_event(view));
    std::vector<Replica::Server> servers;
    servers.reserve(view.members.size());
    for (const auto& member : view.members)
        servers.push_back({member.incarnation, member.id, member.address});
    replica_.change_view(servers, io::Clock::now());
    lock_.change_view(view);
    shutdown_.change_view(view);
    admin_.on_view();
    flush_.schedule();
}

void Server::on_frame(algo::Incarnation from, std::string_view bytes) {
    const PeerFrame frame = decode_peer_frame(bytes);
    const bool in_view = frame.term == mesh_.view().term;
    if (const auto* packet = std::get_if<Replica::Packet>(&frame.what)) {
        if (!packet->updates.empty()) shutdown_.count_received(from);
        replica_.receive(from, *packet);
    } else if (const auto* message = std::get_if<algo::TokenMutex::Message>(&frame.what);
               message && in_view) {
        lock_.receive(from, *message);
    } else if (const auto* probe = std::get_if<algo::Safra::Probe>(&frame.what); probe && in_view) {
        shutdown_.receive(*probe);
    } else if (const auto* step = std::get_if<ShutdownStep>(&frame.what)) {
        shutdown_.receive(*step);
    }
    flush_.schedule();
}

void Server::on_event(const Event& event) {
    hub_.deliver(event);
    if (const auto* message = std::get_if<Message>(&event.what); message && log_ && !leaving_)
        log_->add(*message);
    if (const auto* gap = std::get_if<Gap>(&event.what); gap && gap->newest >= hub_.started()) {
        notify(io::event("gap").add("missed", gap->updates));
    }
}

void Server::notify(const io::Object& event) {
    // The network goes on when nobody reads its news, so these cannot wait as a reply does.
    output_.emit_or_drop(event);
}

void Server::describe(io::Object& status) const {
    const History& history = replica_.history();
    status.add("clients", hub_.local_users())
        .add("history", history.end() - history.begin())
        .add("history_bytes", history.state().bytes)
        .add("stored", history.is_durable() && !history.failure())
        .add("clock_entries", replica_.broadcast().clock().size());
    if (turned_away_ > 0) status.add("turned_away", turned_away_);
    if (log_) status.add("unlogged", log_->unlogged());
}

void Server::drain() {
    hub_.stop_admitting();
    replica_.fall_silent();
    admin_.revoke_lock();
    lock_.waive_quorum();
}

void Server::flush() {
    for (auto& [neighbour, packet] : replica_.flush()) {
        if (!packet.updates.empty()) shutdown_.count_sent(neighbour);
        mesh_.send(neighbour, encode_peer_frame({std::move(packet)}));
    }
    hub_.flush();
    // A server that leaves takes no more messages for its log.
    if (!log_ || (log_->unlogged() == 0 && !leaving_)) replica_.history().mark_logged();
    // After the sending, so that others sync while we do. All that arrives meanwhile shares the next sync.
    if (replica_.wants_saving()) save_.schedule();
    if (replica_.awaits_expiry() && !expiry_.armed()) {
        expiry_.start(expiry_interval, [this] {
            replica_.expire(io::Clock::now());
            flush_.schedule();
        });
    }
    if (closing_ || !replica_.broadcast().settled() || (log_ && !log_->finished())) return;
    if (leaving_ && !shutdown_.draining()) return close(CloseReason::server_leaves);
    shutdown_.idle();
}

void Server::save() {
    const bool was_failing = replica_.history().failure().has_value();
    replica_.save();
    const auto& failure = replica_.history().failure();
    if (failure && !was_failing)
        io::warn(*failure + "; messages to rooms are refused until it can be written");
    if (!failure && was_failing) io::warn("the history can be written again");
    flush_.schedule();
}

void Server::tick() {
    flush_.schedule();
    tick_.start(history_tick, [this] { tick(); });
}

void Server::leave() {
    if (std::exchange(leaving_, true)) return finish();
    if (closing_) return deadline_.start(leaving_step_time, [this] { finish(); });
    hub_.stop_admitting();
    admin_.revoke_lock();
    deadline_.start(leaving_step_time, [this] { close(CloseReason::server_leaves); });
    flush_.schedule();
}

void Server::close(CloseReason why) {
    if (std::exchange(closing_, true)) return;
    irc_listener_.reset();
    if (why == CloseReason::network_stops) admin_.report_shutdown();
    deadline_.start(leaving_ ? leaving_step_time : last_delivery_time, [this] { finish(); });
    const auto step_done = [this] {
        if (++closing_steps_ == 2) finish();
    };
    hub_.close_all(why, step_done);
    flush();  // The neighbours hear that our IRC users are gone.
    mesh_.leave(step_done);
}

void Server::finish() {
    replica_.history().save(replica_.broadcast().summary());
    if (const auto& failure = replica_.history().failure()) {
        io::warn(*failure + "; the latest of it is not stored here");
        loop_.stop(io::ExitCode::write_failed);
    }
    if (log_ && log_->unlogged() != 0) {
        io::warn(fmt::format("{} messages are not in {}: the token or the file was not to be had",
                             log_->unlogged(), *options_.log));
        return loop_.stop(io::ExitCode::write_failed);
    }
    loop_.stop();
}

}  // namespace warren::chat
