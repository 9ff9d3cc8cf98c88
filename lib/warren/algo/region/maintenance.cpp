#include "warren/algo/region/maintenance.h"

#include <algorithm>

namespace warren::algo::region {

Time Maintenance::Stopwatch::unchanged_for(std::uint64_t value, Time now) {
    if (last != value) {
        last = value;
        since = now;
    }
    return now - since;
}

void Maintenance::reset() {
    *this = Maintenance(settings_);
}

void Maintenance::returned(Time written, Time now) {
    if (now - written > settings_.stall) silences_.clear();
    last_return_ = now;
    last_written_ = written;
}

std::vector<std::uint64_t> Maintenance::due_notices(const Replica& replica, Time now) {
    // Bounds both the work of one call and the messages that one call sends.
    constexpr std::size_t most_watched = 256;
    constexpr Time taken = Time::max();
    const auto& notices = replica.state().now().notices;
    std::erase_if(notices_seen_, [&](const auto& seen) { return !notices.contains(seen.first); });

    std::vector<std::uint64_t> due;
    std::size_t watched = 0;
    for (const auto& [serial, notice] : notices) {
        if (++watched > most_watched) break;
        Time& seen = notices_seen_.try_emplace(serial, now).first->second;
        if (seen == taken || (notice.sender != replica.incarnation() && now - seen < settings_.timeout))
            continue;
        seen = taken;
        sending_.insert(serial);
        due.push_back(serial);
    }
    return due;
}

void Maintenance::sent(std::uint64_t notice, Time now) {
    if (sending_.erase(notice) == 0) return;
    if (receipts_.empty()) oldest_receipt_ = now;
    receipts_.push_back(notice);
}

void Maintenance::contribute(const Replica& replica, Time now, std::optional<std::vector<Operation>>& entry) {
    const Snapshot& state = replica.state().now();
    std::vector<Operation> operations;
    const bool probe = expire_silent(replica.state(), now, operations);
    const bool receipts_due = !receipts_.empty() && now - oldest_receipt_ >= settings_.receipt_delay;
    const bool abandoned = round_.unchanged_for(state.round, now) >= settings_.timeout;
    const std::uint64_t late = state.round == replica.covered().round || abandoned ? overdue(replica) : 0;
    // All readers see a checkpoint fall due at once, so at first only those who write anyway offer one.
    if (!entry && !probe && !receipts_due && late < settings_.least_growth) return;

    if (!entry) entry.emplace();
    entry->insert(entry->end(), operations.begin(), operations.end());
    if (late > 0) entry->emplace_back(Reserve{state.round});
    for (const std::uint64_t notice : receipts_) entry->emplace_back(NoticeSent{notice});
    receipts_.clear();
}

bool Maintenance::owes_checkpoint(const Replica& replica) {
    const Snapshot& state = replica.state().now();
    return state.reserved_by == replica.incarnation() && state.round > replica.covered().round;
}

bool Maintenance::admits_orders(const Replica& replica) const {
    return overdue(replica) <= settings_.most_overdue;
}

/// True if a round trip must first show that the log is alive.
bool Maintenance::expire_silent(const State& state, Time now, std::vector<Operation>& operations) {
    std::erase_if(silences_, [&](const auto& silence) { return !state.member(silence.first); });
    const bool log_alive = last_return_ && now - *last_return_ <= settings_.stall / 4;
    bool probe = false;
    for (const auto& [name, member] : state.now().members) {
        if (silences_[name].unchanged_for(member.heard, now) <= member.lease) continue;
        if (log_alive) operations.emplace_back(Expire{name, member.heard});
        probe = true;
    }
    return probe;
}

std::uint64_t Maintenance::overdue(const Replica& replica) const {
    const std::uint64_t growth = replica.growth();
    const std::uint64_t allowed = std::max(settings_.least_growth, replica.state().size());
    return growth - std::min(growth, allowed);
}

}  // namespace warren::algo::region
