// Who hears a request or a release while a lock changes hands quickly.
//
// Lamport's rule needs a later state of every member, but not from that member itself. So a release goes
// only to the next in line, with the states that not all have heard, and a request only to the last in line
// and to those who stand in no line. A hand-over then costs three messages, however many wait.
//
// Safety never rested on who gets which message. For progress, all hear of every release soon after: a
// later holder broadcasts what it was handed, or else the one that released speaks for itself.
#include <algorithm>
#include <utility>

#include "warren/algo/lock/machine.h"

namespace warren::algo::locks {
namespace {

/// With more to be told, one broadcast is the cheaper.
constexpr std::size_t most_told = 8;

/// Between two broadcast releases. It grows with the crowd, so that their cost does not. Two of them end
/// before a waiter would probe a silent peer.
Millis broadcast_period(const Peers& peers) {
    return Millis(20) + Millis(2) * static_cast<int>(peers.all().size());
}

}  // namespace

bool LockMachine::may_direct(const Request& request, Millis within, Now now) const {
    // A run leaves after one turn, which all must hear. A relayed state has no waits and no keys.
    return online_ && !purpose_ && waits_.empty() && once_keys_.empty() && request.mode == Mode() &&
           release_broadcast_at_ && now.steady - *release_broadcast_at_ < within && peers_.all().size() > 1 &&
           peers_.all_take_relays();
}

void LockMachine::direct(MemberId id, Message message) {
    message.is_directed = true;
    effects_.emplace_back(effect::Send{peers_.all().at(id).who.id, std::move(message)});
}

void LockMachine::announce_request(Waiting& waiting, Now now) {
    waiting.told.reset();
    if (waiting.request->urgent || !may_direct(*waiting.request, 2 * broadcast_period(peers_), now))
        return broadcast(stamp(Message::Kind::request));
    waiting.told.emplace();
}

void LockMachine::spread_request(Waiting& waiting) {
    if (!waiting.request || !waiting.told) return;
    std::vector<MemberId> untold = peers_.must_hear_of(position());
    std::erase_if(untold, [&](MemberId id) { return !waiting.told->insert(id).second; });
    if (waiting.told->size() > most_told) {
        waiting.told.reset();
        return broadcast(stamp(Message::Kind::request));
    }
    for (const MemberId id : untold) direct(id, stamp(Message::Kind::request));
}

void LockMachine::announce_release(const Request& ended, Message release, Now now) {
    const Millis period = broadcast_period(peers_);
    const std::optional<MemberId> next = peers_.first_in_line();
    // Everyone needs a commit, and requests that may share the lock enter together.
    const bool concerns_all = release.head.version == granted_ || !next ||
                              peers_.all().at(*next).request->mode != Mode() ||
                              (notify_at_ && *notify_at_ <= now.steady);
    if (concerns_all || !may_direct(ended, period, now)) {
        release_broadcast_at_ = now.steady;
        return broadcast(std::move(release));
    }
    notify_at_.reset();
    unheard_release_ = {release.clock, now.steady + 2 * period};
    direct(*next, std::move(release));
}

void LockMachine::note_broadcast(const Message& message, Now now) {
    if (message.kind == Message::Kind::release) release_broadcast_at_ = now.steady;
    const auto tells_of_it = [&](const Relayed& each) {
        return each.member == id_ && each.clock >= unheard_release_->clock;
    };
    if (unheard_release_ && std::any_of(message.relayed.begin(), message.relayed.end(), tells_of_it))
        unheard_release_.reset();
}

}  // namespace warren::algo::locks
