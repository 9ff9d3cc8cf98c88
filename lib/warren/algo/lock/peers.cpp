#include "warren/algo/lock/peers.h"

#include <algorithm>

namespace warren::algo::locks {
namespace {

/// Whoever frees a kept slot says so, but may die first. So the ledger is read every so many probe time-outs.
constexpr int kept_recheck_factor = 10;

/// Of the peers that a waiter is behind, it probes the nearest few. Those look after the ones before them.
constexpr std::size_t most_probed = 4;

/// Longer than a normal hand-over. It grows with the crowd, which would otherwise all ask at once.
Millis probe_delay(std::size_t peers) {
    return Millis(100) + Millis(4) * static_cast<int>(peers);
}

bool is_ahead(MemberId id, const Peer& peer, QueuePosition position) {
    return peer.kept || (peer.request && QueuePosition{peer.request->time, id} < position);
}

bool is_suspect(const Peer& peer, Millis probe_timeout, Millis now) {
    if (!peer.silence || !peer.silence->probed_at) return false;
    return peer.silence->bounced || now >= *peer.silence->probed_at + probe_timeout;
}

void note_renewal(Peer& peer, std::uint64_t renewals, Millis wall, Millis now) {
    if (renewals <= peer.renewals) return;
    peer.renewals = renewals;
    peer.renewal_seen = now;
    peer.renewal_wall = wall;
}

}  // namespace

bool must_wait(Mode mine, const std::vector<Mode>& ahead) {
    if (ahead.empty()) return false;
    if (mine.kind == Mode::Kind::exclusive) return true;
    return std::any_of(ahead.begin(), ahead.end(), [&](Mode other) {
        if (other.kind != mine.kind) return true;
        return mine.kind == Mode::Kind::slot && ahead.size() >= std::min(mine.slots, other.slots);
    });
}

bool Peers::hear(const Message& message, MemberId self, Now now) {
    const MemberId id = message.from;
    if (departed_.contains(id) || (id <= read_up_to_ && !listed_.contains(id))) return false;
    hear_relayed(message, now);
    Peer& peer = peers_[id];
    if (message.clock < peer.clock) return true;
    peer.needs_relay = message.is_directed || (peer.needs_relay && !message.is_broadcast());
    peer.takes_relays = message.takes_relays;
    peer.has_just_released = message.kind == Message::Kind::release;
    peer.who = message.sender;
    peer.clock = message.clock;
    if (!peer.kept) peer.request = message.request;
    peer.kept |= message.keeps && peer.holding();
    peer.obeys_break = message.obeys_break;
    peer.once_keys = message.once_keys;
    peer.waits = message.waits;
    peer.lease = message.lease;
    const bool was_acquainted = peer.acquainted;
    // A later member found us in the snapshot that admitted it.
    peer.acquainted |= peer.kept || id > self || (message.kind == Message::Kind::reply && message.to == self);
    peer.has_lease |= peer.holding();
    note_renewal(peer, message.renewals, now.wall, now.steady);
    // A message ends the peer's silence, unless we still wait for its answer to our hello and have not
    // probed it. If it missed the hello and keeps talking to others, it would never be asked again.
    if (peer.silence && (peer.acquainted || peer.silence->probed_at)) {
        const bool answered_probe = peer.silence->spoke || peer.silence->probed_at;
        const bool no_news = message.kind == Message::Kind::reply || message.kind == Message::Kind::probe;
        peer.silence = {.since = now.steady, .spoke = answered_probe && no_news && was_acquainted};
    }
    return true;
}

void Peers::hear_relayed(const Message& message, Now now) {
    for (const Relayed& state : message.relayed) {
        const auto found = peers_.find(state.member);
        if (found == peers_.end()) continue;
        Peer& peer = found->second;
        // A later clock would make us drop its answer to our hello.
        if (!peer.acquainted || peer.kept) continue;
        // What is no news to us may be to the next in line.
        peer.needs_relay = !message.is_broadcast() || (peer.needs_relay && state.clock < peer.clock);
        if (state.clock <= peer.clock) continue;
        peer.clock = state.clock;
        peer.request = state.request;
        peer.has_just_released = !state.request;
        peer.waits.clear();
        peer.once_keys.clear();
        peer.has_lease |= peer.holding();
        note_renewal(peer, state.renewals, now.wall, now.steady);
        if (peer.silence) peer.silence = {.since = now.steady};
    }
}

std::vector<Relayed> Peers::to_relay() const {
    std::vector<Relayed> states;
    for (const auto& [id, peer] : peers_) {
        if (peer.needs_relay && !peer.kept && peer.waits.empty() && peer.once_keys.empty())
            states.push_back({id, peer.clock, peer.request, peer.renewals});
    }
    return states;
}

void Peers::note_relayed() {
    for (auto& [id, peer] : peers_) peer.needs_relay = false;
}

std::optional<Identity> Peers::remove(MemberId id) {
    if (id > read_up_to_) departed_.insert(id);
    listed_.erase(id);
    const auto removed = peers_.extract(id);
    return removed ? std::optional(removed.mapped().who) : std::nullopt;
}

std::vector<MemberId> Peers::read(const Snapshot& snapshot, MemberId self, Now now) {
    const bool admits_us = MemberId{snapshot.generation} == self;
    std::set<MemberId> listed;
    for (const Member& member : snapshot.members) {
        const MemberId id = member.id();
        if (id == self || departed_.contains(id) || (id <= read_up_to_ && !listed_.contains(id))) continue;
        listed.insert(id);
        // A later member cannot enter before we have answered it, so it needs no entry until it speaks.
        if (!admits_us && !peers_.contains(id) && !member.kept) continue;
        Peer& peer = peers_[id];
        if (member.kept) {
            peer.request = member.kept_request();
            peer.kept = peer.acquainted = true;
        }
        peer.who = member.who;
        peer.lease = member.lease;
        peer.has_lease = member.has_lease();
        note_renewal(peer, member.latest.renewals, member.latest.wall, now.steady);
    }
    listed_ = std::move(listed);
    read_up_to_ = MemberId{snapshot.generation};
    departed_.erase(departed_.begin(), departed_.upper_bound(read_up_to_));
    std::vector<MemberId> missing;
    for (const auto& [id, peer] : peers_) {
        if (id <= read_up_to_ && !listed_.contains(id)) missing.push_back(id);
    }
    for (const MemberId id : missing) peers_.erase(id);
    return missing;
}

void Peers::bounce(SiteId site) {
    for (auto& [id, peer] : peers_) {
        if (peer.who.id == site && peer.silence && peer.silence->probed_at) peer.silence->bounced = true;
    }
}

bool Peers::all_acquainted() const {
    return std::all_of(peers_.begin(), peers_.end(),
                       [](const auto& entry) { return entry.second.acquainted; });
}

bool Peers::all_take_relays() const {
    return std::all_of(peers_.begin(), peers_.end(),
                       [](const auto& entry) { return entry.second.takes_relays; });
}

std::optional<MemberId> Peers::first_in_line() const {
    QueuePosition first = QueuePosition::last();
    for (const auto& [id, peer] : peers_) {
        if (peer.request) first = std::min(first, {peer.request->time, id});
    }
    return first == QueuePosition::last() ? std::nullopt : std::optional(first.member);
}

std::vector<MemberId> Peers::must_hear_of(QueuePosition position) const {
    std::vector<MemberId> ids;
    std::optional<QueuePosition> before;
    std::optional<QueuePosition> released;
    for (const auto& [id, peer] : peers_) {
        if (peer.kept) continue;
        if (is_ahead(id, peer, position)) {
            before = std::max(before.value_or(QueuePosition()), {peer.request->time, id});
        } else if (peer.clock <= position.time && peer.has_just_released) {
            released = std::max(released.value_or(QueuePosition()), {peer.clock, id});
        } else if (peer.clock <= position.time) {
            ids.push_back(id);
        }
    }
    for (const std::optional<QueuePosition>& last : {before, released}) {
        if (last) ids.push_back(last->member);
    }
    return ids;
}

bool Peers::admit(QueuePosition position, Mode mode) const {
    std::vector<Mode> ahead;
    for (const auto& [id, peer] : peers_) {
        if (!peer.kept && peer.clock <= position.time) return false;
        if (!is_ahead(id, peer, position)) continue;
        if (mode.kind == Mode::Kind::slot && !peer.holding()) return false;
        ahead.push_back(peer.request->mode);
    }
    return !must_wait(mode, ahead);
}

bool Peers::known_busy(std::optional<QueuePosition> position, Mode mode) const {
    std::vector<Mode> ahead;
    for (const auto& [id, peer] : peers_) {
        const bool spoke = position ? peer.clock > position->time : peer.acquainted && peer.holding();
        if ((spoke || peer.kept) && is_ahead(id, peer, position.value_or(QueuePosition::last())))
            ahead.push_back(peer.request->mode);
    }
    return must_wait(mode, ahead);
}

std::set<MemberId> Peers::in_the_way(QueuePosition position, Mode mode) const {
    std::set<MemberId> ids;
    std::vector<Mode> holders;
    std::vector<Mode> ahead;
    std::optional<QueuePosition> next_in_line;
    for (const auto& [id, peer] : peers_) {
        if (!is_ahead(id, peer, position)) continue;
        ahead.push_back(peer.request->mode);
        if (peer.holding()) {
            holders.push_back(peer.request->mode);
            ids.insert(id);
        } else {
            next_in_line =
                std::min(next_in_line.value_or(QueuePosition::last()), QueuePosition{peer.request->time, id});
        }
    }
    if (must_wait(mode, holders)) return ids;
    const bool queued = must_wait(mode, ahead);
    if (next_in_line && (queued || mode.kind == Mode::Kind::slot)) ids.insert(next_in_line->member);
    for (const auto& [id, peer] : peers_) {
        const bool owes_answer =
            position != QueuePosition::last() && !peer.kept && peer.clock <= position.time;
        if (owes_answer && !(queued && is_ahead(id, peer, position))) ids.insert(id);
    }
    return ids;
}

Slot Peers::free_slot(Mode mode) const {
    if (mode.kind != Mode::Kind::slot) return no_slot;
    std::set<Slot> taken;
    for (const auto& [id, peer] : peers_) {
        if (peer.holding()) taken.insert(peer.request->slot);
    }
    Slot slot = 1;
    while (taken.contains(slot)) ++slot;
    return slot;
}

std::optional<MemberId> Peers::running_once(const std::string& key) const {
    for (const auto& [id, peer] : peers_) {
        if (std::find(peer.once_keys.begin(), peer.once_keys.end(), key) != peer.once_keys.end()) return id;
    }
    return std::nullopt;
}

Peers::Alarm Peers::watch(const std::set<MemberId>& ids, Millis probe_timeout, Millis now) {
    Alarm alarm;
    const auto is_due = [&](Millis when) {
        if (when > now) alarm.next = std::min(alarm.next.value_or(when), when);
        return when <= now;
    };
    const Millis delay = probe_delay(peers_.size());
    std::vector<std::pair<QueuePosition, Peer*>> candidates;
    for (auto& [id, peer] : peers_) {
        if (!ids.contains(id)) {
            peer.silence.reset();
            continue;
        }
        if (!peer.silence) peer.silence = {.since = now};
        Peer::Silence& silence = *peer.silence;
        if (peer.kept) {
            const Millis period = probe_timeout * kept_recheck_factor;
            if (now >= silence.since + period) {
                alarm.transaction = true;
                silence.since = now;
            }
            is_due(silence.since + period);
            continue;
        }
        // A holder that missed our greeting must be asked again, or we would never get into the queue.
        if ((peer.holding() && peer.acquainted) || silence.protected_by_lease) {
            alarm.transaction |= is_due(peer.lease_end());
            continue;
        }
        if (silence.probed_at) {
            alarm.transaction |= silence.bounced || is_due(*silence.probed_at + probe_timeout);
            // It may look after nobody.
            if (silence.bounced || is_due(*silence.probed_at + delay)) continue;
        }
        candidates.emplace_back(QueuePosition{peer.request ? peer.request->time : peer.clock, id}, &peer);
    }
    const auto nearest_end =
        candidates.begin() + static_cast<std::ptrdiff_t>(std::min(candidates.size(), most_probed));
    std::partial_sort(candidates.begin(), nearest_end, candidates.end(), std::greater());
    candidates.erase(nearest_end, candidates.end());
    for (const auto& [position, peer] : candidates) {
        Peer::Silence& silence = *peer->silence;
        if (silence.probed_at || !is_due(silence.since + (silence.spoke ? probe_timeout : delay))) continue;
        silence.probed_at = now;
        is_due(now + std::min(delay, probe_timeout));
        alarm.probe.push_back(peer->who.id);
    }
    return alarm;
}

bool Peers::may_evict(const Member& member, Millis probe_timeout, Millis began) const {
    const auto found = peers_.find(member.id());
    if (member.kept || found == peers_.end() || !found->second.silence) return false;
    const Peer& peer = found->second;
    const bool lease_over = began >= peer.lease_end();
    if (member.has_lease()) return lease_over && member.latest.renewals <= peer.renewals;
    return is_suspect(peer, probe_timeout, began) || (peer.holding() && lease_over);
}

void Peers::note_leased_suspects(Millis probe_timeout, Millis began) {
    for (auto& [id, peer] : peers_) {
        if (peer.has_lease && is_suspect(peer, probe_timeout, began)) peer.silence->protected_by_lease = true;
    }
}

void Peers::forget_silences() {
    for (auto& [id, peer] : peers_) peer.silence.reset();
}

void Peers::count_leases_afresh(Millis now) {
    for (auto& [id, peer] : peers_) peer.renewal_seen = now;
}

}  // namespace warren::algo::locks
