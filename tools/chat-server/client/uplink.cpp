#include "client/uplink.h"

#include <fmt/format.h>

#include <algorithm>

#include "chat.pb.h"
#include "state/model.h"

namespace warren::chat {
namespace {

using namespace std::chrono_literals;

constexpr io::Duration uplink_tick = 250ms;
constexpr io::Duration redial_delay = 500ms;
constexpr std::size_t max_known_servers = 32;
/// A list of all nicknames is the largest frame.
constexpr std::size_t max_server_frame = std::size_t{32} << 20U;

std::string heartbeat_frame() {
    wire::ClientFrame frame;
    frame.set_heartbeat(true);
    return frame.SerializeAsString();
}

}  // namespace

Uplink::Server::Server(io::Loop& loop, io::Address where)
    : address(std::move(where)), redial(loop, redial_delay, redial_delay) {}

Uplink::Uplink(io::Loop& loop, Options options, Handlers handlers)
    : loop_(loop), options_(std::move(options)), handlers_(std::move(handlers)), timer_(loop) {
    for (const auto& address : options_.servers) servers_.emplace_back(loop, address);
    tick();
}

void Uplink::send(std::string_view frame) {
    if (active_ != nullptr) active_->socket->send(frame);
}

void Uplink::set_paused(bool paused) {
    if (std::exchange(paused_, paused) == paused || active_ == nullptr) return;
    active_->heard = io::Clock::now();
    paused ? active_->socket->pause() : active_->socket->resume();
}

void Uplink::tick() {
    timer_.start(std::min(uplink_tick, options_.timeout / 4), [this] { tick(); });
    const io::Instant now = io::Clock::now();
    for (Server& server : servers_) {
        if (!server.socket) continue;
        if (now - server.heard > options_.timeout && !(paused_ && &server == active_)) {
            fail(server, {io::ExitCode::unreachable, "silent for " + io::format_duration(options_.timeout)});
        } else if (server.greeted && server.socket->queued() == 0) {
            server.socket->send(heartbeat_frame());
        }
    }
    arrange();
}

void Uplink::arrange() {
    if (active_ == nullptr) choose();
    if (active_ != nullptr) return keep_one_spare();

    if (is_hopeless()) give_up();
    for (Server& server : servers_) {
        if (!server.socket && !server.rejected && !server.redial.pending()) dial(server);
    }
}

void Uplink::choose() {
    // At the start the user's order counts; after a failure, speed does.
    const auto found = std::find_if(servers_.begin(), servers_.end(), [this](const Server& server) {
        return last_served_ ? server.greeted : server.socket != nullptr;
    });
    if (found == servers_.end() || !found->greeted) return;
    active_ = &*found;
    last_served_ = io::Clock::now();
    if (paused_) active_->socket->pause();
    handlers_.on_switch();
}

void Uplink::keep_one_spare() {
    bool has_spare = false;
    Server* next = nullptr;
    for (Server& server : servers_) {
        if (&server == active_ || server.rejected) continue;
        if (server.greeted && std::exchange(has_spare, true)) {
            server.socket.reset();
            server.greeted = false;
        }
        if (next == nullptr || server.failed_at < next->failed_at) next = &server;
    }
    if (!has_spare && next != nullptr && !next->socket && !next->redial.pending()) dial(*next);
}

void Uplink::dial(Server& server) {
    server.heard = io::Clock::now();
    server.socket =
        mesh::FramedSocket::dial(loop_, server.address, mesh::Service::client, options_.tls, options_.timeout,
                                 {
                                     .on_frame = [this, &server](auto bytes) { on_frame(server, bytes); },
                                     .on_close =
                                         [this, &server](const io::Failure& why) {
                                             fail(server, why);
                                             arrange();
                                         },
                                 });
    server.socket->limit_frames(max_server_frame);
    wire::ClientFrame frame;
    auto& hello = *frame.mutable_hello();
    hello.set_version(protocol_version);
    hello.set_password(options_.password);
    hello.set_heartbeat_ms(
        static_cast<std::uint32_t>(std::min<io::Duration>(options_.timeout / 4, 1h) / 1ms));
    server.socket->send(frame.SerializeAsString());
}

void Uplink::on_frame(Server& server, std::string_view bytes) {
    wire::ServerFrame frame;
    if (!frame.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) {
        throw io::BadValue("it does not speak the chat protocol");
    }
    server.heard = io::Clock::now();
    for (const auto& event : frame.events()) {
        if (event.has_refusal() && !server.greeted) {
            const bool password = event.refusal().cause() == wire::Refusal::PASSWORD;
            fail(server,
                 {password ? io::ExitCode::refused : io::ExitCode::unreachable, event.refusal().message()});
            return arrange();
        }
        if (event.has_greeting()) {
            if (options_.needs_history && std::ranges::count(event.features(), wire::HISTORY) == 0)
                return reject(server,
                              {io::ExitCode::unreachable, "its version is too old for that; upgrade it"});
            server.greeted = true;
            server.failure.reset();
            arrange();
        } else if (event.has_shutdown()) {
            if (&server == active_ || active_ == nullptr) return handlers_.on_shutdown();
            spare_saw_shutdown_ = server.heard;
        } else if (&server == active_) {
            event.has_servers() ? learn(event) : handlers_.on_event(event);
            if (server.rejected) return;
        }
    }
}

void Uplink::fail(Server& server, const io::Failure& why) {
    server.failure = why;
    server.socket.reset();
    server.greeted = false;
    server.failed_at = io::Clock::now();
    server.redial.schedule([this] { arrange(); });
    if (&server != active_) return;
    active_ = nullptr;
    last_served_ = io::Clock::now();
    // Our server died in the midst of a shutdown, or the spare was only stopped with its side of a split.
    if (!server.rejected && spare_saw_shutdown_ && server.heard < *spare_saw_shutdown_ + options_.timeout)
        return handlers_.on_shutdown();
    handlers_.on_lost();
}

void Uplink::reject_server(const io::Failure& why) {
    if (active_ != nullptr) reject(*active_, why);
}

void Uplink::reject(Server& server, const io::Failure& why) {
    server.rejected = true;
    fail(server, why);
    arrange();
}

void Uplink::learn(const wire::Event& event) {
    for (const auto& text : event.servers().addresses()) {
        const io::Address address = io::Address::parse(text);
        const auto is_it = [&](const Server& server) { return server.address == address; };
        if (std::any_of(servers_.begin(), servers_.end(), is_it)) continue;
        if (servers_.size() >= max_known_servers) {
            const auto stale = std::find_if(servers_.begin(), servers_.end(), [](const Server& server) {
                return server.learned && !server.socket;
            });
            if (stale == servers_.end()) break;
            servers_.erase(stale);
        }
        servers_.emplace_back(loop_, address).learned = true;
    }
    arrange();
}

bool Uplink::is_hopeless() const {
    bool refused = false;
    for (const Server& server : servers_) {
        if (!server.failure) return false;
        refused = refused || server.failure->code() == io::ExitCode::refused;
    }
    // A server may be about to start, but waiting does not mend a wrong password.
    return (refused && !last_served_) || std::ranges::all_of(servers_, &Server::rejected) ||
           io::Clock::now() - last_served_.value_or(started_) > options_.connect_timeout;
}

void Uplink::give_up() const {
    std::string causes;
    io::ExitCode code = io::ExitCode::unreachable;
    for (const Server& server : servers_) {
        causes += fmt::format("{}{} ({})", causes.empty() ? "" : ", ", server.address.text(),
                              server.failure->what());
        // The greatest says most: a wrong password, a message in doubt, a full disk, and last no answer.
        code = std::max(code, server.failure->code());
    }
    throw io::Failure(code, fmt::format("cannot {} at {}", options_.purpose, causes));
}

}  // namespace warren::chat
