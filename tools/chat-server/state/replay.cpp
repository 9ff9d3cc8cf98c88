#include "state/replay.h"

#include <algorithm>
#include <utility>

#include "state/codec.h"
#include "state/directory.h"
#include "state/names.h"

namespace warren::chat {
namespace {

const User* user_or_null(const std::optional<User>& user) {
    return user ? &*user : nullptr;
}

/// Moves a slow reader's place up to the start of the history; returns how many updates it has lost.
std::uint64_t skip_expired(const History& history, Index& next, Index end) {
    const Index first = std::max(next, std::min(history.begin(), end));
    return first - std::exchange(next, first);
}

}  // namespace

std::optional<Message> message_of(const HistoryEntry& entry) {
    Payload payload = decode_payload(entry.update->payload, entry.update->origin);
    auto* message = std::get_if<Message>(&payload);
    return message == nullptr ? std::nullopt : std::optional(std::move(*message));
}

RoomReplay::RoomReplay(const History& history, const algo::CausalBroadcast& broadcast, const Request& request)
    : history_(history),
      query_{
          .room = room_key(request.room), .to = history.end(), .since = std::min(request.since, unbounded)} {
    for (const auto& [origin, mark] : request.seen) seen_[origin] = mark.count;
    query_.from = broadcast.first_lacking(seen_);
    const bool has_enough = request.last && narrow_to_last(std::min(*request.last, max_last));
    // What expires ahead of the first message is no loss.
    const auto first = history.search(query_);
    query_.from = first.empty() ? query_.to : first.front().index;
    // Whoever names no start asks for what there is, and so misses nothing.
    if (!has_enough && (request.since != 0 || !seen_.empty()))
        missed_ = count_missed(broadcast, request.seen);
}

bool RoomReplay::narrow_to_last(std::uint64_t count) {
    RoomQuery backwards = query_;
    backwards.order = RoomQuery::Order::newest_first;
    Stamp oldest = wall_stamp();
    while (count != 0) {
        auto page = history_.search(backwards);
        if (page.empty()) return false;
        page.resize(std::min<std::size_t>(page.size(), count));
        for (const HistoryEntry& entry : page) oldest = std::min({oldest, entry.message->time, entry.dated});
        backwards.to = page.back().index;
        count -= page.size();
    }
    query_.from = backwards.to;
    query_.since = std::max(query_.since, oldest);
    return true;
}

std::uint64_t RoomReplay::count_missed(const algo::CausalBroadcast& broadcast,
                                       const VectorClock& seen) const {
    std::uint64_t updates = 0;
    for (const auto& [origin, mark] : history_.state().missing) {
        const std::uint64_t count = count_at(seen_, origin);
        if (mark.count > count && mark.stamp >= query_.since)
            updates += query_.since == 0 ? mark.count - count : 1;
    }
    Stamp reached = query_.since;
    // If we know none of the servers that it has read from, their history died with them.
    bool is_stranger = !seen.empty();
    for (const auto& [origin, mark] : seen) {
        reached = std::max(reached, mark.stamp);
        is_stranger = is_stranger && broadcast.count(origin) == 0;
    }
    const bool maybe_forgotten = broadcast.summary().horizon > reached;
    return std::max<std::uint64_t>(updates, is_stranger || maybe_forgotten ? 1 : 0);
}

bool RoomReplay::tell_page(const EventSink& sink) {
    if (const auto updates = skip_expired(history_, query_.from, query_.to)) sink({.what = Gap{updates}});
    const auto page = history_.search(query_);
    for (const HistoryEntry& entry : page) {
        query_.from = entry.index + 1;
        if (history_.is_covered(entry, seen_)) continue;
        if (auto message = message_of(entry))
            sink({std::move(*message), entry.update->origin, entry.update->mark.count});
    }
    return !page.empty();
}

FailoverReplay::FailoverReplay(const History& history, const algo::CausalBroadcast& broadcast,
                               Position position, Stamp since)
    : history_(history), position_(std::move(position)), since_(since), end_(history.end()) {
    for (const auto& [origin, mark] : broadcast.summary().floor) expired_ += missed(origin, mark);
    Position told = position_;
    for (const auto& [origin, mark] : broadcast.clock()) {
        if (missed(origin, mark) == 0) told[origin] = mark.count;
    }
    next_ = broadcast.first_lacking(told);
}

std::uint64_t FailoverReplay::missed(Origin origin, algo::CausalBroadcast::Mark mark) const {
    const std::uint64_t seen = count_at(position_, origin);
    const bool before_its_time = seen == 0 && mark.stamp < since_;
    return before_its_time || mark.count <= seen ? 0 : mark.count - seen;
}

bool FailoverReplay::tell_page(const EventSink& sink) {
    if (const auto updates = std::exchange(expired_, 0) + skip_expired(history_, next_, end_))
        sink({.what = Gap{updates}});
    if (next_ == end_) return false;
    for (const UpdatePtr& update : history_.read_page(next_)) {
        if (next_ == end_) break;
        ++next_;
        const std::uint64_t updates = missed(update->origin, update->mark);
        if (updates == 0) continue;
        Event event{.what = Gap{updates}, .origin = update->origin, .count = update->mark.count};
        Payload payload = decode_payload(update->payload, update->origin);
        if (auto* message = std::get_if<Message>(&payload)) {
            event.what = std::move(*message);
            sink(event);
        } else if (const auto* presence = std::get_if<Presence>(&payload)) {
            for (auto& change : changes_between(user_or_null(presence->before), user_or_null(presence->after),
                                                presence->reason)) {
                event.what = std::move(change);
                sink(event);
            }
        } else if (update->lost) {
            sink(event);
        }
    }
    return next_ != end_;
}

}  // namespace warren::chat
