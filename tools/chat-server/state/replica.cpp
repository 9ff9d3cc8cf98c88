#include "state/replica.h"

#include <algorithm>
#include <utility>

#include "state/codec.h"
#include "state/names.h"

namespace warren::chat {
namespace {

/// IRC clients know a split by this reason.
constexpr const char* split_reason = "*.net *.split";
/// With the longest names and the most rooms, a part stays well within a frame of the mesh.
constexpr std::size_t roster_part_entries = 256;
/// Longer than a peer waits before it dials again.
constexpr io::Duration redial_allowance = std::chrono::milliseconds(1500);

}  // namespace

Replica::Replica(const Server& self, const Settings& settings, EventSink sink)
    : self_(self.origin),
      grace_(settings.grace),
      has_peers_(settings.has_peers),
      sink_(std::move(sink)),
      history_(settings.history_file, settings.retention),
      broadcast_(self_, {}, history_, history_.take_summary()) {
    homes_[self_] = {.server = self, .known = true};
    if (history_.was_linked()) expects_link_until_ = io::Clock::now() + redial_allowance;
}

void Replica::link_up(Origin neighbour) {
    broadcast_.link_up(neighbour);
    history_.mark_linked();
    expects_link_until_.reset();
}

void Replica::link_down(Origin neighbour) {
    broadcast_.link_down(neighbour);
    if (!broadcast_.has_neighbours()) expects_link_until_ = io::Clock::now() + redial_allowance;
}

void Replica::say(Message message) {
    if (message.time == 0) message.time = wall_stamp();
    publish(std::move(message));
}

void Replica::put_user(User user, const std::string& reason) {
    user.home = self_;
    Presence presence{.reason = reason};
    if (const User* before = directory_.find(user.who.session)) presence.before = *before;
    presence.after = std::move(user);
    publish(std::move(presence));
}

void Replica::remove_user(SessionId session, const std::string& reason) {
    const User* user = directory_.find(session);
    if (user != nullptr && user->home == self_) publish(Presence{*user, std::nullopt, reason});
}

void Replica::set_topic(Topic topic) {
    topic.stamp = tick();
    publish(std::move(topic));
}

void Replica::publish(Payload payload) {
    if (silent_) return apply(std::move(payload), {.origin = self_});
    const auto [index, update] = broadcast_.broadcast(encode_payload(payload), wall_stamp());
    apply(std::move(payload), {.origin = self_, .count = update->mark.count}, index);
}

void Replica::receive(Origin neighbour, const Packet& packet) {
    const auto arrival = broadcast_.receive(neighbour, packet);
    if (arrival.gap.updates != 0) {
        sink_({.what = arrival.gap, .happened = arrival.gap.newest});
        for (const auto& [origin, home] : homes_) to_ask_.insert(origin);
    }
    for (const auto& [index, update] : arrival.delivered) {
        Payload payload = decode_payload(update->payload, update->origin);
        if (const auto* roster = std::get_if<Roster>(&payload)) {
            apply_roster(*roster, *update);
            continue;
        }
        Event cause{.origin = update->origin, .count = update->mark.count};
        // Between servers that are connected, nothing depends on their wall clocks.
        const auto home = homes_.find(update->origin);
        if (home == homes_.end() || home->second.departed || update->mark.stamp < home->second.entered) {
            cause.happened = update->mark.stamp;
        }
        apply(std::move(payload), std::move(cause), index);
    }
}

void Replica::apply(Payload payload, Event cause, std::optional<Index> index) {
    if (auto* message = std::get_if<Message>(&payload)) {
        // A client that fails over sends again what was not confirmed, through another origin.
        if (index && message->kind != Message::Kind::irc_tags && !history_.add_message(*index, *message))
            return;
        cause.what = std::move(*message);
        sink_(cause);
    } else if (const auto* presence = std::get_if<Presence>(&payload)) {
        apply_presence(*presence, cause);
    } else if (auto* topic = std::get_if<Topic>(&payload); topic != nullptr && directory_.set_topic(*topic)) {
        cause.what = std::move(*topic);
        cause.happened.reset();
        sink_(cause);
    }
}

void Replica::apply_presence(const Presence& presence, const Event& cause) {
    // Old news of a server that we do not follow would bring back users who are long gone.
    const auto home = homes_.find(cause.origin);
    if (home == homes_.end() || !home->second.known) return;
    if (presence.after) {
        announce(directory_.put(*presence.after, presence.reason), cause);
    } else if (presence.before) {
        announce(directory_.remove(presence.before->who.session, presence.before->epoch, presence.reason),
                 cause);
    }
}

void Replica::apply_roster(const Roster& roster, const algo::CausalBroadcast::Update& update) {
    if (std::find(roster.asks.begin(), roster.asks.end(), self_) != roster.asks.end()) roster_due_ = true;
    const auto found = homes_.find(update.origin);
    if (found == homes_.end()) return;
    Home& home = found->second;
    home.known = home.known || (roster.opens && update.mark.stamp > home.entered);
    if (!home.known) return;
    if (roster.opens) {
        announce(directory_.retain(update.origin, {roster.sessions.begin(), roster.sessions.end()}, "Gone"),
                 {});
    }
    for (const User& user : roster.users) announce(directory_.put(user, {}), {});
    for (const Topic& topic : roster.topics) apply(topic, {});
}

void Replica::announce(const Changes& changes, Event cause) {
    cause.happened.reset();  // Whoever is here now needs to know who else is.
    for (const Change& change : changes) {
        if (change.kind == Change::Kind::renamed) renamed_.insert(change.who.session);
        cause.what = change;
        sink_(cause);
    }
}

void Replica::change_view(const std::vector<Server>& members, io::Instant now) {
    had_view_ = true;
    std::set<Origin> present{self_};
    for (const Server& member : members) {
        present.insert(member.origin);
        const auto [place, is_new] = homes_.try_emplace(member.origin);
        Home& home = place->second;
        home.server = member;
        if (is_new || home.departed) home.entered = tick();
        if (!home.known || home.departed) to_ask_.insert(member.origin);
        home.departed.reset();
    }
    for (auto& [origin, home] : homes_) {
        if (!present.contains(origin) && !home.departed) home.departed = now;
    }
}

void Replica::expire(io::Instant now) {
    for (auto home = homes_.begin(); home != homes_.end();) {
        if (home->second.departed && now - *home->second.departed >= grace_) {
            announce(directory_.retain(home->first, {}, split_reason), {});
            home = homes_.erase(home);
        } else {
            ++home;
        }
    }
}

bool Replica::awaits_expiry() const {
    return std::any_of(homes_.begin(), homes_.end(), [](const auto& entry) { return entry.second.departed; });
}

std::vector<std::pair<Origin, Replica::Packet>> Replica::flush() {
    // One of our users who lost its nickname keeps the new one, also when the winner leaves.
    for (const SessionId session : std::exchange(renamed_, {})) {
        const auto found = directory_.entries().find(session);
        if (found == directory_.entries().end()) continue;
        User user = found->second.user;
        if (user.home != self_ || user.who.nick == found->second.claimed) continue;
        user.since = tick();
        put_user(std::move(user));
    }
    if (!silent_ && (roster_due_ || !to_ask_.empty())) publish_roster();
    if (broadcast_.has_neighbours()) history_.mark_linked();
    if (!history_.is_durable()) save();
    return broadcast_.flush();
}

void Replica::publish_roster() {
    std::vector<Roster> parts{{.opens = true, .asks = {to_ask_.begin(), to_ask_.end()}}};
    to_ask_.clear();
    roster_due_ = false;
    const auto open_part = [&]() -> Roster& {
        const bool full = parts.back().users.size() + parts.back().topics.size() >= roster_part_entries;
        return full ? parts.emplace_back() : parts.back();
    };
    std::set<const Directory::Room*> rooms;
    for (const auto& [session, entry] : directory_.entries()) {
        if (entry.user.home != self_) continue;
        parts.front().sessions.push_back(session);
        open_part().users.push_back(entry.user);
        for (const auto& room : entry.user.rooms) rooms.insert(directory_.find_room(room));
    }
    for (const auto* room : rooms) {
        if (room != nullptr && room->topic.stamp != 0) open_part().topics.push_back(room->topic);
    }
    for (Roster& part : parts) broadcast_.broadcast(encode_payload(std::move(part)), wall_stamp());
}

void Replica::save() {
    if (!history_.failure() || history_.wants_saving()) history_.save(broadcast_.summary());
    if (!history_.failure()) stored_ = published();
    broadcast_.persisted();
}

std::uint64_t Replica::behind(const Position& position) const {
    std::uint64_t updates = 0;
    for (const auto& [origin, count] : position) updates += count - std::min(count, broadcast_.count(origin));
    return updates;
}

bool Replica::informed() const {
    return had_view_ && std::all_of(homes_.begin(), homes_.end(), [](const auto& entry) {
               return entry.second.known || entry.second.departed;
           });
}

bool Replica::caught_up(io::Instant now) const {
    // A server's roster follows all that it had before, so to be informed is to have that too.
    const auto is_member = [this](Origin neighbour) {
        const auto home = homes_.find(neighbour);
        return home != homes_.end() && !home->second.departed;
    };
    return now >= expects_link_until_.value_or(now) && informed() &&
           std::ranges::all_of(broadcast_.neighbours(), is_member);
}

bool Replica::is_cut_off() const {
    return !broadcast_.has_neighbours() && (has_peers_ || history_.was_linked());
}

std::vector<Replica::Server> Replica::servers() const {
    std::vector<Server> servers;
    for (const auto& [origin, home] : homes_) {
        if (home.known && !home.departed) servers.push_back(home.server);
    }
    std::sort(servers.begin(), servers.end(),
              [](const Server& a, const Server& b) { return a.name < b.name; });
    return servers;
}

std::string Replica::server_name(Origin origin) const {
    const auto found = homes_.find(origin);
    return found == homes_.end() ? std::string() : found->second.server.name;
}

}  // namespace warren::chat
