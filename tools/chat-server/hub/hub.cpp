#include "hub/hub.h"

#include <fmt/format.h>
#include <openssl/crypto.h>

#include <algorithm>
#include <utility>

#include "state/names.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::chat {
namespace {

using namespace std::chrono_literals;

constexpr io::Duration hub_tick = 100ms;
constexpr io::Duration resume_delay = 5ms;
/// A client whose connection broke may be on its way to another server.
constexpr io::Duration linger_time = 1s;
/// A burst may leave any reader beyond the bound for a moment; one that reads on is given room.
constexpr io::Duration stall_time = 2s;
constexpr std::size_t reader_allowance = 16;
constexpr io::Duration closing_time = 5s;
constexpr io::Duration rate_burst = 1s;
constexpr std::size_t most_turned_away = 4;

}  // namespace

Hub::Hub(io::Loop& loop, Replica& replica, Settings settings, io::Callback schedule_flush)
    : replica_(replica),
      settings_(std::move(settings)),
      schedule_flush_(std::move(schedule_flush)),
      tick_timer_(loop),
      resume_timer_(loop),
      commands_(loop, [this] { resume_paused(); }),
      writing_(loop, schedule_flush_) {}

void Hub::adopt(std::unique_ptr<Client> client) {
    if (on_empty_) return;
    Client* key = client.get();
    clients_.emplace(key, std::move(client));
    if (!tick_timer_.armed()) tick_timer_.start(hub_tick, [this] { tick(); });
}

void Hub::turn_away(std::unique_ptr<Client> client) {
    if (on_empty_) return;
    Client& newest = *turned_away_.emplace_back(client.get());
    adopt(std::move(client));
    newest.announce_close(CloseReason::server_is_full);
    close(newest, {}, Departure::final);
    // Each has one of the descriptors that are kept for others, and may never hang up.
    if (turned_away_.size() <= most_turned_away) return;
    Client* oldest = turned_away_.front();
    turned_away_.pop_front();
    if (oldest != &newest && clients_.contains(oldest) && !oldest->is_open())
        discard(*oldest, {}, Departure::final);
}

void Hub::deliver(const Event& event) {
    ++events_;
    if (const auto* message = std::get_if<Message>(&event.what)) {
        if (message->recipient == 0) return tell_room(message->target, event, message->from.session);
        tell(message->recipient, event);
    } else if (const auto* change = std::get_if<Change>(&event.what)) {
        deliver_change(event, *change);
    } else if (const auto* topic = std::get_if<Topic>(&event.what)) {
        tell_room(topic->room, event, 0);
    } else {
        for (const auto& [session, client] : sessions_) tell(*client, event);
    }
}

void Hub::deliver_change(const Event& event, const Change& change) {
    for (const auto& room : change.rooms) tell_room(room, event, 0);
    if (change.kind == Change::Kind::renamed) tell(change.who.session, event);
    if (change.kind != Change::Kind::moved && change.kind != Change::Kind::quit) return;
    // A client that went on elsewhere may have left a connection here that still looks alive.
    const auto found = sessions_.find(change.who.session);
    const User* user = replica_.directory().find(change.who.session);
    if (found != sessions_.end() && (user == nullptr || user->home != replica_.self())) {
        Client& client = *found->second;
        detach(client);
        discard(client, {}, Departure::final);
    }
}

void Hub::tell_room(const std::string& room, const Event& event, SessionId sender) {
    const auto found = audiences_.find(room_key(room));
    if (found == audiences_.end()) return;
    std::array<Slice, dialect_count> rendered;
    const Stamp happened = event.happened.value_or(~Stamp{0});
    for (Client* client : found->second.clients) {
        if (std::exchange(client->last_event_, events_) == events_ || happened < client->news_since_)
            continue;
        if (client->session_ == sender && !client->hears_itself_) continue;
        const auto dialect = static_cast<std::size_t>(client->dialect_);
        Slice& slice = rendered[dialect];
        if (!slice.chunk) slice = found->second.text[dialect].append(client->render(event));
        if (slice.begin == slice.end) continue;
        client->outbox_.add(slice);
        wake(*client);
    }
}

void Hub::tell(SessionId session, const Event& event) {
    if (const auto found = sessions_.find(session); found != sessions_.end()) tell(*found->second, event);
}

void Hub::tell(Client& client, const Event& event) {
    if (std::exchange(client.last_event_, events_) == events_) return;
    if (!event.happened || *event.happened >= client.news_since_) send(client, client.render(event));
}

void Hub::send(Client& client, std::string_view bytes) {
    if (bytes.empty() || !client.is_open()) return;
    client.outbox_.add(bytes);
    wake(client);
}

void Hub::wake(Client& client) {
    if (std::exchange(client.dirty_, true)) return;
    schedule_flush_();
    dirty_.push_back(&client);
}

void Hub::flush() {
    if (const auto accepted = replica_.broadcast().accepted();
        std::exchange(accepted_, accepted) != accepted) {
        for (Client* client : std::exchange(awaiting_, {})) {
            if (client->is_open()) client->resume();
        }
    }
    for (std::size_t left = dirty_.size(); left > 0; --left) {
        const io::Instant now = io::Clock::now();
        if (!writing_.has_time(now)) break;
        Client* client = dirty_.front();
        dirty_.pop_front();
        if (client->phase_ != Client::Phase::discarded) {
            client->dirty_ = false;
            write_out(*client, now);
            continue;
        }
        paused_.erase(client);
        awaiting_.erase(client);
        clients_.erase(client);
    }
    if (on_empty_ && clients_.empty()) std::exchange(on_empty_, [] {})();
}

void Hub::write_out(Client& client, io::Instant now) {
    while (client.can_transmit()) {
        if (const std::string page = client.next_replay_page(); !page.empty()) {
            client.transmit(page);
        } else if (client.outbox_.bytes() != 0) {
            client.outbox_.take(batch_);
            client.transmit(batch_);
        } else {
            break;
        }
        client.progressed_ = now;
    }
    if (client.phase_ == Client::Phase::closing && client.outbox_.bytes() == 0 && client.can_transmit()) {
        client.phase_ = Client::Phase::hung_up;
        client.hang_up();
    }
}

bool Hub::admit(Client& client) {
    // Its own replies wait with it, so a client cannot fill our memory by asking and not reading.
    const io::Instant now = io::Clock::now();
    bool admitted = admitting_ && !replica_.broadcast().congested() &&
                    client.outbox_.bytes() <= settings_.max_queue && commands_.has_time(now);
    if (admitted && settings_.rate != 0) {
        admitted = client.paid_until_ < now + rate_burst;
        if (admitted)
            client.paid_until_ = std::max(client.paid_until_, now) + io::Duration(1s) / settings_.rate;
    }
    if (admitted) {
        schedule_flush_();
    } else {
        resume_later(client);
    }
    return admitted;
}

void Hub::resume_later(Client& client) {
    if (paused_.insert(&client).second) paused_order_.push_back(&client);
    if (!resume_timer_.armed()) resume_timer_.start(resume_delay, [this] { resume_paused(); });
}

void Hub::resume_paused() {
    for (std::size_t left = paused_order_.size(); left > 0 && commands_.has_time(io::Clock::now()); --left) {
        Client* client = paused_order_.front();
        paused_order_.pop_front();
        if (paused_.erase(client) > 0 && client->is_open()) client->resume();
    }
}

void Hub::enter(Client& client, User user, Stamp since) {
    const SessionId session = user.who.session;
    if (const auto earlier = sessions_.find(session); earlier != sessions_.end()) {
        discard(*earlier->second, {}, Departure::may_resume);
    }
    lingering_.erase(session);
    const std::vector<std::string> rooms = user.rooms;
    replica_.put_user(std::move(user));
    client.session_ = session;
    client.news_since_ = since;
    sessions_[session] = &client;
    for (const auto& room : rooms) listen(client, room_key(room));
    schedule_flush_();
}

bool Hub::is_in(const Client& client, std::string_view room) {
    const auto& keys = client.room_keys_;
    return std::find(keys.begin(), keys.end(), room_key(room)) != keys.end();
}

void Hub::join(Client& client, const std::string& room) {
    check_room(room);
    if (is_in(client, room)) return;
    if (client.room_keys_.size() >= max_rooms_per_user) {
        throw io::BadValue(fmt::format("a client can be in at most {} rooms", max_rooms_per_user));
    }
    listen(client, room_key(room));
    User user = *replica_.directory().find(client.session_);
    const auto* known = replica_.directory().find_room(room);
    user.rooms.push_back(known != nullptr ? known->name : room);
    replica_.put_user(std::move(user));
}

void Hub::part(Client& client, const std::string& room, const std::string& reason) {
    if (!is_in(client, room)) return;
    const std::string key = room_key(room);
    User user = *replica_.directory().find(client.session_);
    std::erase_if(user.rooms, [&](const std::string& name) { return room_key(name) == key; });
    replica_.put_user(std::move(user), reason);
    stop_listening(client, key);
    std::erase(client.room_keys_, key);
}

void Hub::listen(Client& client, std::string key) {
    audiences_[key].clients.push_back(&client);
    client.room_keys_.push_back(std::move(key));
}

void Hub::stop_listening(Client& client, const std::string& key) {
    const auto audience = audiences_.find(key);
    std::erase(audience->second.clients, &client);
    if (audience->second.clients.empty()) audiences_.erase(audience);
}

void Hub::detach(Client& client) {
    for (const auto& key : std::exchange(client.room_keys_, {})) stop_listening(client, key);
    sessions_.erase(std::exchange(client.session_, 0));
}

void Hub::leave(Client& client, const std::string& reason, Departure departure) {
    const SessionId session = client.session_;
    if (session == 0) return;
    detach(client);
    if (departure == Departure::final) {
        replica_.remove_user(session, reason);
    } else {
        lingering_[session] = {io::Clock::now() + linger_time, reason};
    }
    schedule_flush_();
}

void Hub::close(Client& client, const std::string& reason, Departure departure) {
    if (!client.is_open()) return;
    leave(client, reason, departure);
    client.phase_ = Client::Phase::closing;
    client.progressed_ = io::Clock::now();
    wake(client);
}

void Hub::discard(Client& client, const std::string& reason, Departure departure) {
    leave(client, reason, departure);
    client.phase_ = Client::Phase::discarded;
    wake(client);
}

void Hub::close_all(CloseReason why, io::Callback done) {
    on_empty_ = std::move(done);
    // First, so that they are not told of each other's leaving.
    audiences_.clear();
    for (const auto& [client, owner] : clients_) {
        client->room_keys_.clear();
        if (!client->is_open()) continue;
        client->announce_close(why);
        const bool has_spare = client->dialect_ == Dialect::native;
        close(*client, "Its server has left", has_spare ? Departure::may_resume : Departure::final);
    }
    lingering_.clear();
    schedule_flush_();
}

bool Hub::is_too_slow(const Client& client, io::Instant now) const {
    const std::size_t queued = client.outbox_.bytes();
    if (!client.is_open()) return now - client.progressed_ > closing_time;
    return queued > settings_.max_queue &&
           (now - client.progressed_ > stall_time || queued / reader_allowance > settings_.max_queue);
}

void Hub::tick() {
    const io::Instant now = io::Clock::now();
    for (const auto& [client, owner] : clients_) {
        if (client->is_open() && client->outbox_.bytes() == 0) client->progressed_ = now;
        if (is_too_slow(*client, now)) {
            const User* user = replica_.directory().find(client->session_);
            if (user != nullptr) {
                io::warn(fmt::format("dropped the client {}: it has not read {} (--max-queue)",
                                     io::quote(user->who.nick), io::format_size(settings_.max_queue)));
            }
            discard(*client, "It does not read", Departure::final);
        }
        if (client->is_open()) client->tick(now);
    }
    std::erase_if(lingering_, [&](const auto& entry) {
        if (now < entry.second.until) return false;
        replica_.remove_user(entry.first, entry.second.reason);
        schedule_flush_();
        return true;
    });
    if (!clients_.empty() || !lingering_.empty()) tick_timer_.start(hub_tick, [this] { tick(); });
}

bool Hub::password_matches(std::string_view password) const {
    if (!settings_.password) return true;
    return password.size() == settings_.password->size() &&
           CRYPTO_memcmp(password.data(), settings_.password->data(), password.size()) == 0;
}

}  // namespace warren::chat
