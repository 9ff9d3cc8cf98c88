#include "warren/mesh/links.h"

#include <fmt/core.h>

#include <algorithm>

#include "warren/io/base/text.h"
#include "warren/io/loop/retry.h"

namespace warren::mesh {
namespace {

constexpr std::size_t max_first_frame = 4096;
constexpr std::chrono::milliseconds first_redial{20};
constexpr std::chrono::milliseconds longest_redial{1000};
constexpr std::chrono::seconds leave_timeout{1};

std::optional<io::Address> as_address(std::string_view text) {
    try {
        return io::Address::parse(text);
    } catch (const io::BadValue&) {
        return std::nullopt;
    }
}

}  // namespace

struct Links::Connection {
    enum class Phase { awaiting_hello, awaiting_reply, linked, closing };

    explicit Connection(io::Loop& loop) : timer(loop) {}

    Phase phase = Phase::awaiting_hello;
    std::unique_ptr<FramedSocket> socket;
    std::optional<io::Address> dialled;
    Neighbour remote;
    io::Timer timer;
};

struct Links::Peer {
    explicit Peer(io::Loop& loop) : retry(loop, first_redial, longest_redial) {}

    Neighbour last_met;
    bool tried = false;
    std::optional<io::ExitCode> complained_of;
    io::Instant added = io::Clock::now();
    io::Retry retry;
};

Links::Links(io::Loop& loop, wire::Hello hello, Tls tls, io::Duration timeout, Handlers handlers)
    : loop_(loop),
      hello_(std::move(hello)),
      tls_(std::move(tls)),
      timeout_(timeout),
      handlers_(std::move(handlers)),
      leave_deadline_(loop) {}

Links::~Links() = default;

void Links::accept(std::unique_ptr<FramedSocket> socket) {
    const Iterator connection = add_connection();
    connection->socket = std::move(socket);
    connection->socket->limit_frames(max_first_frame);
    connection->socket->start(handlers_for(connection));
}

void Links::connect(const io::Address& address) {
    if (leaving_) return;
    if (!peers_.contains(address)) peers_.emplace(address, std::make_unique<Peer>(loop_));
    dial(address);
}

bool Links::disconnect(std::string_view id_or_address) {
    const std::optional<io::Address> address = as_address(id_or_address);
    const auto named = address ? peers_.find(*address) : peers_.end();
    const algo::Incarnation behind_address =
        named == peers_.end() ? algo::nobody : named->second->last_met.incarnation;
    bool found = 0 < std::erase_if(peers_, [&](const auto& peer) {
                     return peer.first == address ||
                            (!id_or_address.empty() && peer.second->last_met.id == id_or_address);
                 });
    for (const auto& [incarnation, connection] : links_) {
        const Neighbour& remote = connection->remote;
        if (remote.id == id_or_address || incarnation == behind_address ||
            (address && remote.address == address->text())) {
            found = true;
            stop_dialling(remote);
            connection->timer.start(
                {}, [this, place = connection] { hang_up(place, wire::LinkReply::disconnect); });
        }
    }
    connections_.remove_if([&](const Connection& attempt) {
        return attempt.dialled && !peers_.contains(*attempt.dialled) &&
               attempt.phase < Connection::Phase::linked;
    });
    return found;
}

void Links::leave(io::Callback done) {
    leaving_ = true;
    left_ = std::move(done);
    peers_.clear();
    for (auto connection = connections_.begin(); connection != connections_.end(); ++connection) {
        hang_up(connection, wire::LinkReply::leaving);
    }
    leave_deadline_.start(connections_.empty() ? io::Duration{} : leave_timeout, [this] {
        connections_.clear();
        if (left_) std::exchange(left_, {})();
    });
}

FramedSocket* Links::socket_to(algo::Incarnation neighbour) const {
    const auto found = links_.find(neighbour);
    return found == links_.end() ? nullptr : found->second->socket.get();
}

std::vector<Neighbour> Links::neighbours() const {
    std::vector<Neighbour> result;
    result.reserve(links_.size());
    for (const auto& [incarnation, connection] : links_) result.push_back(connection->remote);
    return result;
}

bool Links::tried_every_peer() const {
    return std::all_of(peers_.begin(), peers_.end(), [](const auto& peer) { return peer.second->tried; });
}

void Links::dial(const io::Address& address) {
    const bool under_way =
        std::any_of(connections_.begin(), connections_.end(),
                    [&](const Connection& connection) { return connection.dialled == address; });
    if (under_way || links_.contains(peers_.at(address)->last_met.incarnation)) return;
    const Iterator connection = add_connection();
    connection->dialled = address;
    connection->socket =
        FramedSocket::dial(loop_, address, Service::mesh, tls_, timeout_, handlers_for(connection));
    connection->socket->limit_frames(max_first_frame);
    connection->socket->send(wire::encode(hello_));
}

void Links::dial_later(const io::Address& address, Peer& peer) {
    peer.retry.schedule([this, address] { dial(address); });
}

Links::Iterator Links::add_connection() {
    const Iterator connection = connections_.emplace(connections_.end(), loop_);
    connection->timer.start(timeout_, [this, connection] {
        drop(connection, {io::ExitCode::unreachable, "no answer within " + io::format_duration(timeout_)});
    });
    return connection;
}

FramedSocket::Handlers Links::handlers_for(Iterator connection) {
    return {
        .on_frame = [this, connection](std::string_view bytes) { receive(connection, wire::decode(bytes)); },
        .on_close = [this, connection](const io::Failure& why) { drop(connection, why); }};
}

void Links::receive(Iterator connection, wire::Frame frame) {
    if (std::holds_alternative<wire::Unknown>(frame)) return;
    const bool first = connection->phase == Connection::Phase::awaiting_hello;
    if (const auto* hello = std::get_if<wire::Hello>(&frame); hello != nullptr && first) {
        introduce(connection, *hello);
    } else if (const auto* inquiry = std::get_if<wire::Inquiry>(&frame);
               inquiry != nullptr && first && !connection->dialled) {
        std::unique_ptr<FramedSocket> socket = std::move(connection->socket);
        connections_.erase(connection);
        handlers_.on_probe(std::move(socket), *inquiry);
    } else if (const auto* reply = std::get_if<wire::LinkReply>(&frame); reply != nullptr && !first) {
        obey(connection, *reply);
    } else if (connection->phase == Connection::Phase::linked) {
        handlers_.on_frame(Neighbour(connection->remote), std::move(frame));
    } else {
        throw io::BadValue("it broke off the handshake");
    }
}

// Only the greater incarnation picks among connections, so the two ends cannot pick differently.
void Links::introduce(Iterator connection, const wire::Hello& hello) {
    const algo::Member& sender = hello.sender;
    connection->remote = {sender.id, sender.incarnation, sender.address};
    connection->phase = Connection::Phase::awaiting_reply;
    if (!connection->dialled) connection->socket->send(wire::encode(hello_));
    Peer* peer = peer_of(connection);

    if (sender.incarnation == hello_.sender.incarnation) {
        // Not an error: it lets all nodes share one list of peers.
        if (peer != nullptr) peers_.erase(*connection->dialled);
        return hang_up(connection, wire::LinkReply::already_linked);
    }
    if (hello.application != hello_.application) {
        if (peer != nullptr)
            complain(*connection->dialled, *peer, {io::ExitCode::refused, "it is a node of another tool"});
        return hang_up(connection, wire::LinkReply::leaving);
    }
    if (peer != nullptr) peer->last_met = connection->remote;
    if (hello_.sender.incarnation < sender.incarnation) return;
    if (links_.contains(sender.incarnation)) return hang_up(connection, wire::LinkReply::already_linked);
    connection->socket->send(wire::encode(wire::LinkReply::welcome));
    link(connection);
}

void Links::obey(Iterator connection, wire::LinkReply reply) {
    if (reply == wire::LinkReply::welcome) {
        if (connection->phase == Connection::Phase::linked) throw io::BadValue("it repeated the handshake");
        // The other end has given up an older link, and we had not noticed yet.
        if (const auto old = links_.find(connection->remote.incarnation); old != links_.end()) {
            connection->phase = Connection::Phase::closing;  // Keeps it from a handler's `disconnect`.
            drop(old->second, {io::ExitCode::unreachable, "a new connection replaces it"});
        }
        if (!leaving_) link(connection);
        return;
    }
    if (reply == wire::LinkReply::disconnect) stop_dialling(connection->remote);
    connection->phase = Connection::Phase::closing;
    drop(connection,
         {io::ExitCode::ok, reply == wire::LinkReply::disconnect ? "it disconnected" : "it left"});
}

void Links::link(Iterator connection) {
    connection->phase = Connection::Phase::linked;
    connection->timer.cancel();
    connection->socket->limit_frames(max_mesh_frame);
    connection->socket->keep_alive(timeout_);
    links_.emplace(connection->remote.incarnation, connection);
    if (Peer* peer = peer_of(connection)) {
        peer->tried = true;
        peer->complained_of.reset();
        peer->retry.reset();
    }
    handlers_.on_link(Neighbour(connection->remote), LinkState::up, "");
}

void Links::unlink(Iterator connection, std::string_view why) {
    const Neighbour remote = connection->remote;
    connection->phase = Connection::Phase::closing;
    const auto found = links_.find(remote.incarnation);
    if (found == links_.end() || found->second != connection) return;
    links_.erase(found);
    for (const auto& [address, peer] : peers_) {
        if (peer->last_met.incarnation == remote.incarnation) dial_later(address, *peer);
    }
    if (!leaving_) handlers_.on_link(remote, LinkState::down, why);
}

void Links::hang_up(Iterator connection, wire::LinkReply reply) {
    connection->timer.cancel();
    connection->socket->send(wire::encode(reply));
    connection->socket->finish();
    unlink(connection, "we disconnected");
}

void Links::drop(Iterator connection, const io::Failure& why) {
    const bool was_link = socket_to(connection->remote.incarnation) == connection->socket.get();
    const bool failed_attempt = connection->dialled && !was_link;
    const bool in_handshake = connection->phase < Connection::Phase::linked;
    unlink(connection, why.what());
    if (Peer* peer = peer_of(connection)) {
        peer->tried = true;
        dial_later(*connection->dialled, *peer);
        if (in_handshake) complain(*connection->dialled, *peer, why);
    }
    connections_.erase(connection);
    if (leaving_) {
        if (connections_.empty() && left_) std::exchange(left_, {})();
    } else if (failed_attempt) {
        handlers_.on_attempt_failed();
    }
}

// A peer that starts a little after us is no fault, and one that we have lost was reported as a link.
void Links::complain(const io::Address& address, Peer& peer, const io::Failure& why) {
    const bool never_met =
        peer.last_met.incarnation == algo::nobody && io::Clock::now() - peer.added >= timeout_;
    const auto cause = why.code();
    if (peer.complained_of == cause || (cause != io::ExitCode::refused && !never_met)) return;
    peer.complained_of = cause;
    handlers_.on_warning(fmt::format("cannot link to {}: {}; still trying", address.text(), why.what()));
}

void Links::stop_dialling(const Neighbour& neighbour) {
    std::erase_if(peers_, [&](const auto& peer) {
        return peer.second->last_met.incarnation == neighbour.incarnation ||
               peer.first.text() == neighbour.address;
    });
}

Links::Peer* Links::peer_of(Iterator connection) {
    const auto found = connection->dialled ? peers_.find(*connection->dialled) : peers_.end();
    return found == peers_.end() ? nullptr : found->second.get();
}

}  // namespace warren::mesh
