#include "state/directory.h"

#include <algorithm>
#include <iterator>

#include "state/names.h"

namespace warren::chat {
namespace {

std::vector<std::string> rooms_only_in(const User& user, const User* other) {
    std::set<std::string> others;
    if (other != nullptr) {
        for (const auto& room : other->rooms) others.insert(room_key(room));
    }
    std::vector<std::string> rooms;
    std::copy_if(user.rooms.begin(), user.rooms.end(), std::back_inserter(rooms),
                 [&](const std::string& room) { return !others.contains(room_key(room)); });
    return rooms;
}

void append_changes(Changes& changes, const Changes& more) {
    changes.insert(changes.end(), more.begin(), more.end());
}

}  // namespace

Changes changes_between(const User* before, const User* after, const std::string& reason) {
    using Kind = Change::Kind;
    Changes changes;
    if (after == nullptr) {
        if (before == nullptr) return changes;
        for (const auto& room : before->rooms)
            changes.push_back({Kind::vanished, before->who, {room}, reason});
        changes.push_back({Kind::quit, before->who, before->rooms, reason});
        return changes;
    }
    if (before != nullptr) {
        if (before->home != after->home) changes.push_back({Kind::moved, before->who, {}, {}});
        if (before->who.nick != after->who.nick) {
            changes.push_back({Kind::renamed, before->who, before->rooms, after->who.nick});
        }
        for (auto& room : rooms_only_in(*before, after)) {
            changes.push_back({Kind::parted, after->who, {std::move(room)}, reason});
        }
    }
    for (auto& room : rooms_only_in(*after, before)) {
        changes.push_back({Kind::joined, after->who, {std::move(room)}, {}});
    }
    return changes;
}

Changes Directory::put(User user, const std::string& reason) {
    const SessionId session = user.who.session;
    std::optional<Entry> old;
    if (const auto found = entries_.find(session); found != entries_.end()) {
        if (user.epoch < found->second.user.epoch) return {};
        old = found->second;
    }
    Entry entry{std::move(user), {}};
    entry.claimed = entry.user.who.nick;

    // A name is vacated before it is taken, so that no client ever sees two users with one name.
    Changes changes;
    contender(entry, changes);
    const std::string key = nick_key(entry.claimed);
    const bool contender_changed =
        old && (nick_key(old->claimed) != key || old->user.since != entry.user.since);
    Changes heirs;
    if (contender_changed) release_contender(*old, heirs);
    if (contenders_.at(key).begin()->second != session)
        entry.user.who.nick = fallback_nick(entry.claimed, session);

    const Changes own = changes_between(old ? &old->user : nullptr, &entry.user, reason);
    if (entry.user.invisible) ++invisible_;
    if (old && old->user.invisible) --invisible_;
    entries_[session] = std::move(entry);
    apply_to_rooms(own);
    append_changes(changes, own);
    append_changes(changes, heirs);
    return changes;
}

Changes Directory::remove(SessionId session, std::uint64_t epoch, const std::string& reason) {
    const auto found = entries_.find(session);
    if (found == entries_.end() || epoch < found->second.user.epoch) return {};
    Changes changes = changes_between(&found->second.user, nullptr, reason);
    apply_to_rooms(changes);
    release_contender(found->second, changes);
    if (found->second.user.invisible) --invisible_;
    entries_.erase(found);
    return changes;
}

Changes Directory::retain(Origin home, const std::set<SessionId>& keep, const std::string& reason) {
    std::map<SessionId, std::uint64_t> leaving;
    for (const auto& [session, entry] : entries_) {
        if (entry.user.home == home && !keep.contains(session)) leaving.emplace(session, entry.user.epoch);
    }
    Changes changes;
    for (const auto& [session, epoch] : leaving) append_changes(changes, remove(session, epoch, reason));
    return changes;
}

void Directory::contender(const Entry& entry, Changes& changes) {
    auto& claimants = contenders_[nick_key(entry.claimed)];
    const auto [place, is_new] = claimants.emplace(entry.user.since, entry.user.who.session);
    if (!is_new || place != claimants.begin() || claimants.size() == 1) return;
    if (const SessionId loser = std::next(place)->second; loser != entry.user.who.session) {
        rename(loser, fallback_nick(entries_.at(loser).claimed, loser), changes);
    }
}

void Directory::release_contender(const Entry& entry, Changes& changes) {
    const auto found = contenders_.find(nick_key(entry.claimed));
    found->second.erase({entry.user.since, entry.user.who.session});
    if (found->second.empty()) {
        contenders_.erase(found);
    } else if (const SessionId heir = found->second.begin()->second; heir != entry.user.who.session) {
        rename(heir, entries_.at(heir).claimed, changes);
    }
}

void Directory::rename(SessionId session, std::string nick, Changes& changes) {
    User& user = entries_.at(session).user;
    if (user.who.nick == nick) return;
    changes.push_back({Change::Kind::renamed, user.who, user.rooms, nick});
    user.who.nick = std::move(nick);
}

void Directory::apply_to_rooms(const Changes& changes) {
    for (const Change& change : changes) {
        if (change.kind == Change::Kind::joined) {
            Room& room = rooms_[room_key(change.rooms[0])];
            if (room.members.empty()) room = {change.rooms[0], {}, {}, wall_stamp()};
            room.members.insert(change.who.session);
        } else if (change.kind == Change::Kind::parted || change.kind == Change::Kind::vanished) {
            const auto room = rooms_.find(room_key(change.rooms[0]));
            if (room == rooms_.end()) continue;
            room->second.members.erase(change.who.session);
            if (room->second.members.empty()) rooms_.erase(room);
        }
    }
}

bool Directory::set_topic(const Topic& topic) {
    const auto room = rooms_.find(room_key(topic.room));
    if (room == rooms_.end()) return false;
    const Topic& known = room->second.topic;
    if (std::pair(topic.stamp, topic.by.session) <= std::pair(known.stamp, known.by.session)) return false;
    room->second.topic = topic;
    return true;
}

const User* Directory::find(SessionId session) const {
    const auto found = entries_.find(session);
    return found == entries_.end() ? nullptr : &found->second.user;
}

const User* Directory::find_nick(std::string_view nick) const {
    const auto found = contenders_.find(nick_key(nick));
    return found == contenders_.end() ? nullptr : find(found->second.begin()->second);
}

const Directory::Room* Directory::find_room(std::string_view name) const {
    const auto found = rooms_.find(room_key(name));
    return found == rooms_.end() ? nullptr : &found->second;
}

}  // namespace warren::chat
