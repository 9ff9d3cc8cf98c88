#include "server/native_client.h"

#include <fmt/format.h>

#include <algorithm>
#include <deque>

#include "chat.pb.h"
#include "server/native_events.h"
#include "server/native_replay.h"
#include "state/codec.h"
#include "state/names.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

using namespace std::chrono_literals;

constexpr io::Duration hello_time = 10s;
constexpr io::Duration silence_limit = 30s;
/// How long a login waits for news from other servers that may never come.
constexpr io::Duration news_timeout = 1s;
/// How long a welcome waits until another server knows the user too.
constexpr io::Duration welcome_timeout = 200ms;

/// Others see the id, so it must not be enough to take the session over.
SessionId session_of(const std::string& secret) {
    return std::max<SessionId>(io::short_sha256(secret), 1);
}

class NativeClient final : public Client {
public:
    NativeClient(Hub& hub, std::unique_ptr<mesh::FramedSocket> socket)
        : hub_(hub), replica_(hub.replica()), socket_(std::move(socket)) {
        socket_->start({
            .on_frame = [this](std::string_view bytes) { on_frame(bytes); },
            .on_close = [this](const io::Failure&) { drop("Connection closed"); },
            .on_drained = [this] { hub_.wake(*this); },
        });
    }

    [[nodiscard]] std::string render(const Event& event) const override { return frame_of(event); }

    void resume() override {
        if (input_.has_login()) try_login();
        if (input_.has_post()) try_post();
        while (session() != 0 && next_request_ < input_.requests_size() && has_caught_up() &&
               hub_.admit(*this)) {
            const wire::Request& request = input_.requests(next_request_++);
            answer(request.number(), [&](wire::Reply& reply) { perform(request, reply); });
        }
        send_replies();
        const bool blocked = input_.has_login() || input_.has_post() ||
                             (session() != 0 && next_request_ < input_.requests_size());
        if (blocked) {
            hub_.resume_later(*this);
        } else {
            input_ = {};
            next_request_ = 0;
        }
        if (std::exchange(blocked_, blocked) == blocked) return;
        heard_ = io::Clock::now();
        blocked ? socket_->pause() : socket_->resume();
    }

    void tick(io::Instant now) override {
        if (!blocked_ && now - heard_ > (greeted_ ? silence_limit : hello_time)) return drop("Ping timeout");
        if (welcome_ && now >= welcome_->deadline) release_welcome();
        if (greeted_ && now >= next_heartbeat_) {
            next_heartbeat_ = now + heartbeat_;
            send_position();
            send_addresses();
        }
    }

    void announce_close(CloseReason why) override {
        send_replies();
        release_welcome();
        if (why == CloseReason::server_is_full) return refuse(wire::Refusal::OTHER, "the server is full");
        if (why != CloseReason::network_stops) return;
        wire::Event event;
        event.set_shutdown(true);
        send(std::move(event));
    }

    [[nodiscard]] bool can_transmit() const override { return !welcome_ && socket_->queued() == 0; }
    void transmit(std::string_view bytes) override { socket_->send(bytes); }
    std::string next_replay_page() override {
        std::string page = replay_ ? replay_->next_page() : "";
        if (page.empty()) replay_.reset();
        return page;
    }
    void hang_up() override {
        socket_->resume();
        socket_->finish();
    }

private:
    /// Something that may be said once our update number `count` is accepted.
    struct PendingReply {
        std::uint64_t count = 0;
        wire::Reply reply;
        bool needs_disk = false;
    };
    struct PendingWelcome {
        std::uint64_t count;
        io::Instant deadline;
    };

    void drop(const std::string& reason) { hub_.discard(*this, reason, Hub::Departure::may_resume); }
    void send(wire::Event event) { hub_.send(*this, frame_of(std::move(event))); }

    void refuse(wire::Refusal::Cause cause, const std::string& message) {
        wire::Event event;
        event.mutable_refusal()->set_cause(cause);
        event.mutable_refusal()->set_message(message);
        send(std::move(event));
        if (cause != wire::Refusal::NICK_IN_USE) hub_.close(*this, {}, Hub::Departure::may_resume);
    }

    void on_frame(std::string_view bytes) {
        if (!is_open()) return;
        if (!input_.ParseFromArray(bytes.data(), static_cast<int>(bytes.size())))
            return drop("Protocol error");
        if (!greeted_ && input_.has_hello()) greet(input_.hello());
        if (!greeted_) return hub_.close(*this, {}, Hub::Departure::final);
        heard_ = io::Clock::now();
        resume();
    }

    void greet(const wire::Hello& hello) {
        if (hello.version() != protocol_version) {
            return refuse(wire::Refusal::OTHER,
                          fmt::format("the server speaks version {} of the chat protocol, not {}",
                                      protocol_version, hello.version()));
        }
        if (!hub_.password_matches(hello.password())) {
            return refuse(wire::Refusal::PASSWORD, "the password is wrong or missing; see --password-file");
        }
        greeted_ = true;
        heartbeat_ = std::chrono::milliseconds(hello.heartbeat_ms());
        wire::Event event;
        event.set_greeting(true);
        event.add_features(wire::HISTORY);
        send(std::move(event));
    }

    /// A server that has only just started knows neither who has a nickname nor who could hold a message.
    [[nodiscard]] bool waits_for_news() const {
        return !replica_.informed() && io::Clock::now() - heard_ < news_timeout;
    }

    void try_login() {
        const bool is_new = input_.login().arrived() == 0;
        if (input_.login().has_replay() && !replica_.caught_up(io::Clock::now())) return;
        if (is_new && (waits_for_news() || !hub_.admit(*this))) return;
        try {
            if (session() == 0) log_in(input_.login());
        } catch (const io::BadValue& error) {
            refuse(wire::Refusal::OTHER, error.what());
        }
        input_.clear_login();
    }

    [[nodiscard]] User user_of(const wire::Login& login) const {
        check_nick(login.nick());
        User user{.who = {session_of(login.secret()), login.nick()}, .epoch = login.epoch()};
        std::set<std::string> keys;
        for (const auto& room : login.rooms()) {
            check_room(room);
            if (keys.insert(room_key(room)).second) user.rooms.push_back(room);
        }
        if (keys.size() > max_rooms_per_user) throw io::BadValue("too many rooms");
        if (login.has_replay()) check_room(login.replay().room());
        return user;
    }

    void log_in(const wire::Login& login) {
        User user = user_of(login);
        const SessionId id = user.who.session;
        const bool is_new = login.arrived() == 0;
        const Stamp now = replica_.tick();
        if (const User* known = replica_.directory().find(id)) {
            if (known->epoch >= user.epoch) throw io::BadValue("the session has moved on to another server");
            user.who.nick = known->who.nick;
            user.since = known->since;
        } else if (replica_.directory().find_nick(user.who.nick) == nullptr) {
            user.since = is_new ? now : std::min(login.arrived(), now);
        } else if (is_new) {
            return refuse(
                wire::Refusal::NICK_IN_USE,
                fmt::format("the nickname {} is in use; pick another with --nick", io::quote(login.nick())));
        } else {
            user.who.nick = fallback_nick(user.who.nick, id);
            user.since = now;
        }

        wire::Event event;
        auto& welcome = *event.mutable_welcome();
        welcome.set_session(id);
        welcome.set_nick(user.who.nick);
        welcome.set_arrived(is_new ? now : login.arrived());
        welcome.set_server(replica_.server_name(replica_.self()));
        for (const auto& mark : login.seen().marks()) seen_elsewhere_[mark.origin()] = mark.count();
        replay_.emplace(replica_, login, event, seen_elsewhere_);
        hub_.enter(*this, std::move(user), replay_->news_since());
        if (is_new) {
            welcome_ = {replica_.published(), io::Clock::now() + welcome_timeout};
            replay_->add_to_welcome(position_event());
            // Once more after the replay, or a cursor of a new network would stay empty, like one never used.
            if (login.has_replay()) position_total_ = 0;
        }
        hub_.wake(*this);
        send_position();
        send_addresses();
    }

    /// What the client says next may answer something that it saw at its last server.
    bool has_caught_up() {
        if (seen_elsewhere_.empty()) return true;
        const std::uint64_t behind = replica_.behind(seen_elsewhere_);
        const io::Instant now = io::Clock::now();
        if (std::exchange(behind_, behind) != behind) gained_ground_ = now;
        if (behind != 0 && now - gained_ground_ < news_timeout) return false;
        seen_elsewhere_.clear();
        return true;
    }

    /// Runs `action`, and queues the reply to request `number`.
    void answer(std::uint64_t number, const std::function<void(wire::Reply&)>& action) {
        PendingReply pending;
        pending.reply.set_number(number);
        const std::uint64_t said_before = said_in_rooms_;
        try {
            action(pending.reply);
        } catch (const io::BadValue& error) {
            pending.reply.set_error(error.what());
        }
        pending.count = replica_.published();
        pending.needs_disk = said_in_rooms_ != said_before;
        replies_.push_back(std::move(pending));
    }

    void try_post() {
        if (waits_for_news() || !hub_.admit(*this)) return;
        answer(1, [this, &post = input_.post()](wire::Reply& reply) {
            check_nick(post.nick());
            say({{session_of(post.secret()), post.nick()}, 1, post.room(), 0, post.text()}, reply);
        });
        input_.clear_post();
    }

    void perform(const wire::Request& request, wire::Reply& reply) {
        switch (request.op()) {
        case wire::Request::SAY:
            return say(message_in(request), reply);
        case wire::Request::TELL:
            return tell(message_in(request));
        case wire::Request::JOIN:
            send_position();  // So that a failover does not retell the room's past.
            return hub_.join(*this, request.target());
        case wire::Request::PART:
            return hub_.part(*this, request.target(), {});
        case wire::Request::CLIENTS:
            for (const auto& [id, entry] : replica_.directory().entries())
                reply.add_names(entry.user.who.nick);
            return std::sort(reply.mutable_names()->begin(), reply.mutable_names()->end());
        case wire::Request::SERVERS:
            for (const auto& server : replica_.servers()) reply.add_names(server.name);
            return;
        case wire::Request::QUIT:
            return hub_.leave(*this, "Quit", Hub::Departure::final);
        default:
            throw io::BadValue("the server does not know this op");
        }
    }

    void say(Message message, wire::Reply& reply) {
        check_text(message.text);
        check_room(message.target);
        if (replica_.history().failure()) return blame_disk(reply);
        if (const auto* room = replica_.directory().find_room(message.target)) message.target = room->name;
        ++said_in_rooms_;
        replica_.say(std::move(message));
    }

    void tell(Message message) {
        check_text(message.text);
        if (const User* recipient = replica_.directory().find_nick(message.target)) {
            message.target = recipient->who.nick;
            message.recipient = recipient->who.session;
            replica_.say(std::move(message));
        } else if (!replica_.history().has_message(message.id())) {
            // Otherwise it arrived before a failover, and the recipient has left since.
            throw io::BadValue(fmt::format("nobody is called {}", io::quote(message.target)));
        }
    }

    [[nodiscard]] Message message_in(const wire::Request& request) const {
        return {replica_.directory().find(session())->who, request.number(), request.target(), 0,
                request.text()};
    }

    void blame_disk(wire::Reply& reply) const {
        reply.set_error(replica_.history().failure().value_or("cannot store the history"));
        reply.set_disk_failed(true);
    }

    void send_replies() {
        const std::uint64_t accepted = replica_.broadcast().accepted();
        if (welcome_ && welcome_->count <= accepted) release_welcome();
        while (!replies_.empty() && replies_.front().count <= accepted) {
            PendingReply pending = std::move(replies_.front());
            replies_.pop_front();
            if (pending.needs_disk && pending.count > replica_.stored()) blame_disk(pending.reply);
            const bool next_covers_it = !replies_.empty() && replies_.front().count <= accepted &&
                                        pending.reply.error().empty() && pending.reply.names().empty();
            if (next_covers_it) continue;
            wire::Event event;
            event.set_origin(replica_.self());
            event.set_count(pending.count);
            *event.mutable_reply() = std::move(pending.reply);
            send(std::move(event));
        }
        if (welcome_ || !replies_.empty()) hub_.await_acceptance(*this);
    }

    void release_welcome() {
        welcome_.reset();
        hub_.wake(*this);
    }

    /// Doubles as the heartbeat, and is an empty event when there is no news.
    wire::Event position_event() {
        wire::Event event;
        std::uint64_t total = 0;
        for (const auto& [origin, mark] : replica_.broadcast().clock()) total += mark.count;
        if (session() != 0 && std::exchange(position_total_, total) != total)
            to_wire(replica_.broadcast().clock(), *event.mutable_position());
        return event;
    }

    void send_position() { send(position_event()); }

    void send_addresses() {
        if (session() == 0) return;
        wire::Event event;
        auto& servers = *event.mutable_servers();
        for (const auto& server : replica_.servers()) {
            if (server.origin != replica_.self() && !server.address.empty())
                servers.add_addresses(server.address);
        }
        std::string frame = frame_of(std::move(event));
        if (frame != addresses_) hub_.send(*this, addresses_ = std::move(frame));
    }

    Hub& hub_;
    Replica& replica_;
    std::unique_ptr<mesh::FramedSocket> socket_;
    wire::ClientFrame input_;
    int next_request_ = 0;
    bool greeted_ = false;
    bool blocked_ = false;
    io::Instant heard_ = io::Clock::now();
    io::Duration heartbeat_{};
    io::Instant next_heartbeat_;
    std::optional<PendingWelcome> welcome_;
    std::optional<NativeReplay> replay_;
    std::deque<PendingReply> replies_;
    std::uint64_t said_in_rooms_ = 0;
    Position seen_elsewhere_;
    std::uint64_t behind_ = 0;
    io::Instant gained_ground_;
    std::uint64_t position_total_ = 0;
    std::string addresses_;
};

}  // namespace

std::unique_ptr<Client> make_native_client(Hub& hub, std::unique_ptr<mesh::FramedSocket> socket) {
    return std::make_unique<NativeClient>(hub, std::move(socket));
}

}  // namespace warren::chat
