#include "warren/algo/chat/causal_broadcast.h"

#include <algorithm>

namespace warren::algo {
namespace {

/// About what an update takes in memory. Both ends of a link must compute the same.
std::uint64_t update_weight(const CausalBroadcast::Update& update) {
    constexpr std::uint64_t fixed = 128;
    constexpr std::uint64_t per_clock_entry = 24;
    return fixed + update.payload.size() + per_clock_entry * update.after.size();
}

void widen_gap(CausalBroadcast::Gap& gap, std::uint64_t updates, CausalBroadcast::Stamp stamp) {
    gap.updates += updates;
    gap.newest = std::max(gap.newest, stamp);
}

}  // namespace

void CausalBroadcast::link_up(Origin neighbour) {
    accepted_ = accepted();
    links_[neighbour] = NeighbourState{};
}

void CausalBroadcast::link_down(Origin neighbour) {
    links_.erase(neighbour);
}

CausalBroadcast::Stamp CausalBroadcast::tick(Stamp now) {
    now_ = std::max(now_ + 1, now);
    return now_;
}

CausalBroadcast::UpdatePtr CausalBroadcast::broadcast(std::string payload, Stamp now) {
    auto update = std::make_shared<Update>();
    update->origin = self_;
    update->mark = {count(self_) + 1, tick(now)};
    update->payload = std::move(payload);
    for (const Origin origin : std::exchange(changed_, {})) {
        update->after.emplace_back(origin, clock_.at(origin));
    }
    record(update);
    return update;
}

CausalBroadcast::Arrival CausalBroadcast::receive(Origin neighbour, const Packet& packet) {
    Arrival arrival;
    const auto found = links_.find(neighbour);
    if (found == links_.end()) return arrival;
    NeighbourState& link = found->second;
    link.confirmed_bytes = std::max(link.confirmed_bytes, packet.received_bytes);
    accepted_ = std::max(accepted_, packet.holds);
    if (packet.hello) {
        link.hello_received = true;
        for (const auto& [origin, mark] : *packet.hello) {
            link.has[origin] = std::max(link.has[origin], mark.count);
        }
    }
    if (packet.forgot_unsent && packet.horizon > horizon_) {
        widen_gap(arrival.gap, 1, packet.horizon);
        for (auto& [origin, other] : links_) other.forgot_unsent = true;
    }
    horizon_ = std::max(horizon_, packet.horizon);
    now_ = std::max(now_, horizon_);
    for (const UpdatePtr& update : packet.updates) {
        link.received_bytes += update_weight(*update);
        link.receipt_due = true;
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
        return count(entry.first) >= entry.second.count || entry.second.stamp <= horizon_;
    });
}

bool CausalBroadcast::try_deliver(const UpdatePtr& update, Arrival& arrival) {
    const std::uint64_t have = count(update->origin);
    if (update->mark.count <= have) return true;
    const bool maybe_forgotten = have == 0 && horizon_ != 0;
    if (maybe_forgotten && update->mark.stamp <= horizon_) {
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
    record(update);
    arrival.delivered.push_back(update);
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

void CausalBroadcast::record(const UpdatePtr& update) {
    clock_[update->origin] = update->mark;
    changed_.insert(update->origin);
    now_ = std::max(now_, update->mark.stamp);
    history_.push_back(update);
    recorded_bytes_ += update_weight(*update);
}

std::vector<std::pair<CausalBroadcast::Origin, CausalBroadcast::Packet>> CausalBroadcast::flush() {
    std::vector<std::pair<Origin, Packet>> packets;
    for (auto& [neighbour, link] : links_) {
        Packet packet;
        if (!std::exchange(link.hello_sent, true)) packet.hello = clock_;
        if (link.hello_received) fill(neighbour, link, packet);
        const bool receipt_due = std::exchange(link.receipt_due, false);
        if (packet.hello || receipt_due || link.forgot_unsent || !packet.updates.empty()) {
            packet.received_bytes = link.received_bytes;
            packet.holds = count(neighbour);
            packet.horizon = horizon_;
            packet.forgot_unsent = std::exchange(link.forgot_unsent, false);
            packets.emplace_back(neighbour, std::move(packet));
        }
    }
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
            link.sent_bytes += update_weight(*update);
            packet.updates.push_back(update);
        }
    };
    if (!has_room()) return;
    if (std::exchange(link.floor_due, false) || link.next < trimmed_) {
        for (const auto& [origin, mark] : floor_) {
            offer(std::make_shared<Update>(Update{origin, mark, {}, {}, true}));
        }
        link.next = trimmed_;
        link.next_bytes = trimmed_bytes_;
    }
    while (link.next < trimmed_ + history_.size() && has_room()) {
        const UpdatePtr& update = history_[link.next++ - trimmed_];
        link.next_bytes += update_weight(*update);
        offer(update);
    }
}

std::uint64_t CausalBroadcast::greatest_lag() const {
    std::uint64_t lag = 0;
    for (const auto& [neighbour, link] : links_) {
        if (link.hello_received) lag = std::max(lag, recorded_bytes_ - link.next_bytes);
    }
    return lag;
}

void CausalBroadcast::trim_history() {
    // A neighbour that is merely slow should see no gap, however short the history is set.
    const std::uint64_t owed = std::min<std::uint64_t>(greatest_lag(), 8 * limits_.lag_bytes);
    while (!history_.empty()) {
        const std::uint64_t bytes = recorded_bytes_ - trimmed_bytes_;
        const bool too_long = history_.size() > limits_.history_updates || bytes > limits_.history_bytes;
        if (!too_long || bytes <= owed) break;
        const Update& oldest = *history_.front();
        floor_[oldest.origin] = oldest.mark;
        trimmed_bytes_ += update_weight(oldest);
        ++trimmed_;
        history_.pop_front();
    }
}

void CausalBroadcast::forget_silent_origins() {
    if (floor_.size() <= limits_.origins) return;
    std::set<std::pair<Stamp, Origin>> silent;
    for (const auto& [origin, mark] : floor_) {
        if (origin != self_ && mark.count == count(origin)) silent.emplace(mark.stamp, origin);
    }
    for (; silent.size() > limits_.origins; silent.erase(silent.begin())) {
        const auto [stamp, origin] = *silent.begin();
        horizon_ = std::max(horizon_, stamp);
        for (auto& [neighbour, link] : links_) {
            link.forgot_unsent = link.forgot_unsent || link.has[origin] < count(origin);
            link.has.erase(origin);
        }
        clock_.erase(origin);
        floor_.erase(origin);
        changed_.erase(origin);
    }
}

std::uint64_t CausalBroadcast::accepted() const {
    return links_.empty() ? count(self_) : accepted_;
}

bool CausalBroadcast::congested() const {
    return greatest_lag() > limits_.lag_bytes;
}

bool CausalBroadcast::settled() const {
    return std::all_of(links_.begin(), links_.end(), [this](const auto& entry) {
        const NeighbourState& link = entry.second;
        return link.hello_received && !link.floor_due && link.next_bytes == recorded_bytes_ &&
               link.confirmed_bytes == link.sent_bytes;
    });
}

std::uint64_t CausalBroadcast::count(Origin origin) const {
    const auto found = clock_.find(origin);
    return found == clock_.end() ? 0 : found->second.count;
}

}  // namespace warren::algo
