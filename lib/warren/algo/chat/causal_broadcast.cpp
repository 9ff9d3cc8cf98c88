#include "warren/algo/chat/causal_broadcast.h"

#include <algorithm>

namespace warren::algo {
namespace {

/// Keeps one flush short when much of a stored history has expired at once.
constexpr std::size_t max_dropped_at_once = 16'384;

void widen_gap(CausalBroadcast::Gap& gap, std::uint64_t updates, CausalBroadcast::Stamp stamp) {
    gap.updates += updates;
    gap.newest = std::max(gap.newest, stamp);
}

}  // namespace

CausalBroadcast::CausalBroadcast(Origin self, Limits limits, Log& log, Summary stored)
    : self_(self), limits_(limits), log_(log), summary_(std::move(stored)), started_at_(log.end()) {
    now_ = summary_.horizon;
    for (const auto& [origin, mark] : summary_.clock) now_ = std::max(now_, mark.stamp);
}

std::uint64_t CausalBroadcast::weight(const Update& update) {
    constexpr std::uint64_t fixed = 128;
    constexpr std::uint64_t per_clock_entry = 24;
    return fixed + update.payload.size() + per_clock_entry * update.after.size();
}

void CausalBroadcast::link_up(Origin neighbour) {
    links_[neighbour] = NeighbourState{.persisted_count = awaits_persistence_ ? 0 : count(neighbour)};
}

void CausalBroadcast::link_down(Origin neighbour) {
    links_.erase(neighbour);
}

CausalBroadcast::Stamp CausalBroadcast::tick(Stamp now) {
    now_ = std::max(now_ + 1, now);
    return now_;
}

CausalBroadcast::Delivery CausalBroadcast::broadcast(std::string payload, Stamp now) {
    auto update = std::make_shared<Update>();
    update->origin = self_;
    update->mark = {count(self_) + 1, tick(now)};
    update->payload = std::move(payload);
    for (const Origin origin : std::exchange(summary_.frontier, {})) {
        update->after.emplace_back(origin, summary_.clock.at(origin));
    }
    return record(update);
}

CausalBroadcast::Arrival CausalBroadcast::receive(Origin neighbour, const Packet& packet) {
    Arrival arrival;
    const auto found = links_.find(neighbour);
    if (found == links_.end()) return arrival;
    NeighbourState& link = found->second;
    link.confirmed_bytes = std::max(link.confirmed_bytes, packet.received_bytes);
    replicated_ = std::max(replicated_, packet.holds);
    if (packet.hello) {
        link.hello_received = true;
        for (const auto& [origin, mark] : *packet.hello) {
            link.has[origin] = std::max(link.has[origin], mark.count);
        }
        link.live_from = log_.end();
        link.live_bytes = recorded_bytes_;
        link.next = first_lacking(link.has);
    }
    if (packet.forgot_unsent && packet.horizon > summary_.horizon) {
        widen_gap(arrival.gap, 1, packet.horizon);
        for (auto& [origin, other] : links_) other.forgot_unsent = true;
    }
    summary_.horizon = std::max(summary_.horizon, packet.horizon);
    now_ = std::max(now_, summary_.horizon);
    for (const UpdatePtr& update : packet.updates) {
        link.received_bytes += weight(*update);
        awaits_persistence_ = true;
        link.has[update->origin] = std::max(link.has[update->origin], update->mark.count);
        if (!try_deliver(update, arrival)) {
            held_back_.emplace(std::pair{update->mark.stamp, update->origin}, update);
        }
    }
    release_held_back(arrival);
    return arrival;
}

bool CausalBroadcast::is_deliverable(const Update& update) const {
    return std::all_of(update.after.begin(), update.after.end(), [this](const auto& entry) {
        return count(entry.first) >= entry.second.count || entry.second.stamp <= summary_.horizon;
    });
}

bool CausalBroadcast::try_deliver(const UpdatePtr& update, Arrival& arrival) {
    const std::uint64_t have = count(update->origin);
    if (update->mark.count <= have) return true;
    const bool maybe_forgotten = have == 0 && summary_.horizon != 0;
    if (maybe_forgotten && update->mark.stamp <= summary_.horizon) {
        // We can no longer tell whether we delivered it, and twice is worse than a reported gap.
        widen_gap(arrival.gap, 1, update->mark.stamp);
        return true;
    }
    if (update->lost) {
        widen_gap(arrival.gap, update->mark.count - have, update->mark.stamp);
        record(update);
        return true;
    }
    if (!is_deliverable(*update)) return false;
    if (!maybe_forgotten && update->mark.count > have + 1) {
        widen_gap(arrival.gap, update->mark.count - have - 1, update->mark.stamp);
    }
    arrival.delivered.push_back(record(update));
    return true;
}

void CausalBroadcast::release_held_back(Arrival& arrival) {
    // Stamps grow along causal chains, so one pass in their order frees all that can be freed.
    for (auto held = held_back_.begin(); held != held_back_.end();) {
        if (held_back_.size() > limits_.held_back) {
            for (const auto& [origin, mark] : held->second->after) {
                try_deliver(std::make_shared<Update>(Update{origin, mark, {}, {}, true}), arrival);
            }
        }
        held = try_deliver(held->second, arrival) ? held_back_.erase(held) : std::next(held);
    }
}

CausalBroadcast::Delivery CausalBroadcast::record(const UpdatePtr& update) {
    for (const auto& [origin, mark] : update->after) {
        if (origin != self_ && count(origin) <= mark.count) summary_.frontier.erase(origin);
    }
    summary_.clock[update->origin] = update->mark;
    summary_.frontier.insert(update->origin);
    now_ = std::max(now_, update->mark.stamp);
    log_.append(update);
    recorded_bytes_ += weight(*update);
    awaits_persistence_ = true;
    return {log_.end() - 1, update};
}

void CausalBroadcast::persisted() {
    awaits_persistence_ = false;
    persisted_own_ = count(self_);
    for (auto& [neighbour, link] : links_) {
        if (link.persisted_bytes != link.received_bytes || link.persisted_count != count(neighbour))
            link.receipt_due = true;
        link.persisted_bytes = link.received_bytes;
        link.persisted_count = count(neighbour);
    }
}

std::vector<std::pair<CausalBroadcast::Origin, CausalBroadcast::Packet>> CausalBroadcast::flush() {
    std::vector<std::pair<Origin, Packet>> packets;
    for (auto& [neighbour, link] : links_) {
        Packet packet;
        if (!std::exchange(link.hello_sent, true)) packet.hello = summary_.clock;
        if (link.hello_received) fill(neighbour, link, packet);
        const bool receipt_due = std::exchange(link.receipt_due, false);
        if (packet.hello || receipt_due || link.forgot_unsent || !packet.updates.empty()) {
            packet.received_bytes = link.persisted_bytes;
            packet.holds = link.persisted_count;
            packet.horizon = summary_.horizon;
            packet.forgot_unsent = std::exchange(link.forgot_unsent, false);
            packets.emplace_back(neighbour, std::move(packet));
        }
    }
    if (is_alone()) replicated_ = count(self_);
    trim_history();
    forget_silent_origins();
    return packets;
}

void CausalBroadcast::fill(Origin neighbour, NeighbourState& link, Packet& packet) {
    const auto has_room = [&] { return link.sent_bytes < link.confirmed_bytes + limits_.window_bytes; };
    const auto offer = [&](const UpdatePtr& update) {
        std::uint64_t& has = link.has[update->origin];
        if (update->origin != neighbour && has < update->mark.count) {
            has = update->mark.count;
            link.sent_bytes += weight(*update);
            packet.updates.push_back(update);
        }
    };
    if (!has_room()) return;
    if (std::exchange(link.floor_due, false) || link.next < log_.begin()) {
        for (const auto& [origin, mark] : summary_.floor) {
            offer(std::make_shared<Update>(Update{origin, mark, {}, {}, true}));
        }
        link.next = std::max(link.next, log_.begin());
        link.live_bytes = std::max(link.live_bytes, trimmed_bytes_);
    }
    while (link.next < log_.end() && has_room()) {
        const std::size_t offered = packet.updates.size();
        for (const UpdatePtr& update : log_.read_page(link.next)) {
            if (!has_room()) return;
            if (link.next++ >= link.live_from) link.live_bytes += weight(*update);
            offer(update);
        }
        // It has this stretch, which may go on for millions of updates.
        if (packet.updates.size() == offered && link.next < link.live_from && log_.is_durable())
            link.next = std::clamp(first_lacking(link.has), link.next, link.live_from);
    }
}

CausalBroadcast::Index CausalBroadcast::first_lacking(const Counts& counts) const {
    Counts behind;
    for (const auto& [origin, mark] : summary_.clock) {
        const auto found = counts.find(origin);
        const std::uint64_t has = found == counts.end() ? 0 : found->second;
        if (has < mark.count) behind.emplace(origin, has);
    }
    return behind.empty() ? log_.end() : log_.seek(behind);
}

std::uint64_t CausalBroadcast::lag(const NeighbourState& link) const {
    return link.hello_received ? recorded_bytes_ - link.live_bytes : 0;
}

bool CausalBroadcast::is_alone() const {
    // A neighbour may need minutes for a stored history, and until then it cannot hold anything new.
    return std::all_of(links_.begin(), links_.end(), [this](const auto& entry) {
        return log_.is_durable() && entry.second.next < entry.second.live_from;
    });
}

void CausalBroadcast::trim_history() {
    // A neighbour that is merely slow should see no gap, however short the history is set.
    Index owed = std::min<Index>(log_.end(), log_.begin() + max_dropped_at_once);
    for (const auto& [neighbour, link] : links_) {
        if (link.hello_received && lag(link) <= 8 * limits_.lag_bytes) owed = std::min(owed, link.next);
    }
    std::size_t entries = summary_.clock.size();
    while (log_.begin() < owed && (entries > limits_.clock_entries || log_.is_overfull())) {
        const UpdatePtr oldest = log_.drop_oldest();
        summary_.floor[oldest->origin] = oldest->mark;
        if (log_.begin() > started_at_) trimmed_bytes_ += weight(*oldest);
        if (oldest->mark.count == count(oldest->origin)) --entries;
    }
}

void CausalBroadcast::forget_silent_origins() {
    if (summary_.floor.size() <= limits_.origins) return;
    std::set<std::pair<Stamp, Origin>> silent;
    for (const auto& [origin, mark] : summary_.floor) {
        if (origin != self_ && mark.count == count(origin)) silent.emplace(mark.stamp, origin);
    }
    for (; silent.size() > limits_.origins; silent.erase(silent.begin())) {
        const auto [stamp, origin] = *silent.begin();
        summary_.horizon = std::max(summary_.horizon, stamp);
        for (auto& [neighbour, link] : links_) {
            link.forgot_unsent = link.forgot_unsent || link.has[origin] < count(origin);
            link.has.erase(origin);
        }
        summary_.clock.erase(origin);
        summary_.floor.erase(origin);
        summary_.frontier.erase(origin);
    }
}

bool CausalBroadcast::congested() const {
    return std::any_of(links_.begin(), links_.end(),
                       [this](const auto& entry) { return lag(entry.second) > limits_.lag_bytes; });
}

bool CausalBroadcast::settled() const {
    return !awaits_persistence_ && std::all_of(links_.begin(), links_.end(), [this](const auto& entry) {
        const NeighbourState& link = entry.second;
        return link.hello_received && !link.floor_due && link.next == log_.end() &&
               link.confirmed_bytes == link.sent_bytes;
    });
}

std::vector<CausalBroadcast::Origin> CausalBroadcast::neighbours() const {
    std::vector<Origin> origins;
    origins.reserve(links_.size());
    for (const auto& [neighbour, link] : links_) origins.push_back(neighbour);
    return origins;
}

std::uint64_t CausalBroadcast::count(Origin origin) const {
    const auto found = summary_.clock.find(origin);
    return found == summary_.clock.end() ? 0 : found->second.count;
}

}  // namespace warren::algo
