// The machine's user, its peers and its timers. Its dealings with the ledger are in machine_ledger.cpp.
#include "warren/algo/lock/machine.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "warren/algo/invariant.h"
#include "warren/algo/lock/conditions.h"
#include "warren/algo/match.h"

namespace warren::algo::locks {
namespace {

using Kind = Message::Kind;

/// On top of the time-out for one peer: how long the broker may take before a try counts as failed.
constexpr Millis broker_allowance{4000};
/// A member with a lease that is silent for this long counts as a holder, for a request with a time limit.
constexpr Millis silent_means_busy{1000};
/// A holder that stays longer says so, before the waiters each ask whether it is alive.
constexpr Millis brief_hold{50};
constexpr std::size_t max_broadcast_delta = std::size_t{256} << 10U;
/// What the broker spends on an entry, in bytes of data.
constexpr std::size_t entry_weight = 512;

}  // namespace

LockMachine::LockMachine(Identity who, LeaseTerms terms, ApplyDeltas apply_deltas)
    : who_(std::move(who)), terms_(terms), apply_deltas_(apply_deltas), lease_(terms) {}

std::vector<Effect> LockMachine::step(Now now) {
    wake_at_.reset();
    check_lease(now);
    if (online_ && is_member()) {
        find_own_slot();
        ask(now);
        enter(now);
        pursue_revocation(now);
        watch_peers(now);
    }
    give_up(now);
    if (online_ && is_member()) {
        park(now);
        depart(now);
        keep_lease(now);
        if ((notify_at_ && is_due(*notify_at_, now)) ||
            (unheard_release_ && is_due(unheard_release_->broadcast_by, now)))
            broadcast(stamp(Kind::notice));
    }
    if (lease_.held()) is_due(lease_.lost_at(), now);
    if (online_ && !transaction_ &&
        (is_member() ? needs_transaction_ : needs_membership() && is_due(rejoin_from_, now))) {
        if (!is_member()) {
            peers_ = {};
            latest_ = {};
        }
        needs_transaction_ = false;
        transaction_ = {.began = now.steady, .at_our_turn = our_turn()};
        effects_.emplace_back(effect::BeginTransaction{});
    }
    return std::exchange(effects_, {});
}

void LockMachine::acquire(Mode mode, std::optional<Millis> timeout, Now now) {
    WARREN_ASSERT(idle());
    leaving_ = false;
    turn_ = Waiting{.mode = mode,
                    .since = now.wall,
                    .give_up_at = timeout ? std::optional(now.steady + *timeout) : std::nullopt,
                    .answer_by = now.steady + terms_.probe_timeout() + broker_allowance};
    last_used_ = now.steady;
}

void LockMachine::withdraw() {
    WARREN_ASSERT(!holding());
    end_turn();
}

void LockMachine::end_turn() {
    if (holding() && wants_to_keep() && keeps_slot()) {
        turn_ = Keeping{*request()};
        return;
    }
    const bool was_queued = request() != nullptr;
    turn_ = Idle{};
    if (was_queued) broadcast(stamp(Kind::release));
    if (transaction_) transaction_->at_our_turn = false;
}

void LockMachine::release(std::string delta, std::optional<std::string> condition, Now now) {
    WARREN_ASSERT(std::holds_alternative<Holding>(turn_));
    check_lease(now);
    if (!holding()) return;
    std::optional<Wait> wait;
    WARREN_ASSERT(!condition || !wants_to_keep());
    if (condition) wait = {std::move(*condition), granted_, now.wall};
    has_slept_ |= wait.has_value();
    if (delta.empty() && signals_ == commit_log_.head().signals)
        return end_section(std::nullopt, std::move(wait), now);

    WARREN_ASSERT(request()->mode.kind == Mode::Kind::exclusive);
    Commit commit{
        id_, commit_log_.head().version, {granted_, needed_signals(signals_, all_waits())}, std::move(delta)};
    if (online_) effects_.emplace_back(effect::Append{commit});
    turn_ = Committing{*request(), std::move(commit), std::move(wait)};
}

void LockMachine::end_section(std::optional<Commit> commit, std::optional<Wait> wait, Now now) {
    std::erase_if(waits_, [&](const Wait& each) { return woken_.contains(each.wait_id); });
    woken_.clear();
    if (wait) waits_.push_back(std::move(*wait));
    if (commit) {
        commit_log_.append(*commit);
        learn(token_, commit->head);
        log_weight_ += entry_weight + commit->delta.size();
    }
    if (wants_to_keep() && keeps_slot()) {
        end_turn();
        effects_.emplace_back(effect::Released{});
        return;
    }
    const Request ended = *request();
    turn_ = Idle{};
    last_used_ = now.steady;
    if (transaction_) transaction_->at_our_turn = false;

    Message message = stamp(Kind::release);
    if (commit && commit->delta.size() <= max_broadcast_delta) message.commit = std::move(commit);
    announce_release(ended, std::move(message), now);
    effects_.emplace_back(effect::Released{});
}

void LockMachine::leave() {
    leaving_ = true;
    waits_.clear();
    waits_before_eviction_.clear();
    if (auto* committing = std::get_if<Committing>(&turn_)) return committing->wait.reset();
    woken_.clear();
    end_turn();
}

bool LockMachine::at_rest() const {
    return !is_member() && !needs_membership() && !transaction_ && !departure_;
}

void LockMachine::signal(const std::string& condition, Wake wake) {
    WARREN_ASSERT(std::holds_alternative<Holding>(turn_));
    std::vector<Signal> signals = signals_;
    signals.push_back(
        {condition, granted_, wake == Wake::one ? 1 : std::numeric_limits<std::uint32_t>::max()});
    signals_ = needed_signals(std::move(signals), all_waits());
}

std::vector<Wait> LockMachine::all_waits() const {
    std::vector<Wait> waits = waits_;
    std::erase_if(waits, [&](const Wait& wait) { return woken_.contains(wait.wait_id); });
    for (const auto& [id, peer] : peers_.all())
        waits.insert(waits.end(), peer.waits.begin(), peer.waits.end());
    return waits;
}

std::vector<Token> LockMachine::due_waits() const {
    std::vector<Token> wait_ids(waits_before_eviction_.begin(), waits_before_eviction_.end());
    if (waits_.empty()) return wait_ids;
    const std::vector<Wakeup> wakeups = match_signals(holding() ? signals_ : latest_.signals, all_waits());
    for (const Wait& wait : waits_) {
        const auto is_for_it = [&](const Wakeup& wakeup) { return wakeup.wait_id == wait.wait_id; };
        if (std::any_of(wakeups.begin(), wakeups.end(), is_for_it)) wait_ids.push_back(wait.wait_id);
    }
    return wait_ids;
}

bool LockMachine::wake(Token wait_id) {
    WARREN_ASSERT(std::holds_alternative<Holding>(turn_));
    if (waits_before_eviction_.erase(wait_id) > 0) return true;
    for (const Wakeup& wakeup : match_signals(signals_, all_waits())) {
        if (wakeup.wait_id != wait_id) continue;
        --signals_[wakeup.signal].count;
        // The wait stays in our state until the commit, or the next waiter would take the signal for its own.
        woken_.insert(wait_id);
        return true;
    }
    return false;
}

void LockMachine::cancel_wait(Token wait_id) {
    waits_before_eviction_.erase(wait_id);
    if (std::erase_if(waits_, [&](const Wait& wait) { return wait.wait_id == wait_id; }) > 0)
        notify_at_ = Millis();
}

void LockMachine::receive(const Message& message, Now now) {
    check_lease(now);
    if (message.from == MemberId::none) {
        if (is_member()) answer(message);
        return;
    }
    if (message.sender.id == who_.id) return;
    clock_ = std::max(clock_, message.clock) + 1;
    learn(message.token, message.head);
    if (message.commit) {
        if (!log_is_long()) commit_log_.append(*message.commit);
        log_weight_ += entry_weight + message.commit->delta.size();
    }
    for (const MemberId id : message.gone) {
        // The ledger decides whether we are a member.
        needs_transaction_ |= id == id_;
        const std::optional<Identity> who = peers_.remove(id);
        if (who && id != message.from) effects_.emplace_back(effect::Evicted{*who});
    }
    if (!is_member() || !peers_.hear(message, id_, now)) return;
    if (message.is_broadcast()) note_broadcast(message, now);
    if (message.kind == Kind::hello && message.from > id_) {
        needs_transaction_ |=
            std::find(message.listed.begin(), message.listed.end(), id_) == message.listed.end();
    }

    if (message.breaks == id_ && std::holds_alternative<Holding>(turn_)) {
        end_run({.how = Ending::How::broken, .wall = now.wall});
        return lose_membership(effect::Lost::Why::broken);
    }
    if (message.kind == Kind::hello || message.kind == Kind::probe) return answer(message);
    if (message.kind != Kind::request || !message.request) return;
    // The sender only needs a message from us that is later than its request. We save the reply if we have
    // broadcast one already, or if it must wait for our release anyway.
    const Request& theirs = *message.request;
    const bool release_will_do = request() && position() < QueuePosition{theirs.time, message.from} &&
                                 must_wait(theirs.mode, {request()->mode});
    if (last_broadcast_ <= theirs.time && (theirs.urgent || !release_will_do)) answer(message);
}

void LockMachine::bounced(SiteId site, Now now) {
    if (now.steady >= trust_bounces_from_) peers_.bounce(site);
}

Message LockMachine::state() const {
    return {.from = id_,
            .sender = who_,
            .clock = clock_,
            .request = request() ? std::optional(*request()) : std::nullopt,
            .waits = waits_,
            .token = token_,
            .head = latest_,
            .lease = terms_.lease,
            .renewals = lease_.renewals(),
            .keeps = wants_to_keep(),
            .once_keys =
                has_slept_ ? std::vector(once_keys_.begin(), once_keys_.end()) : std::vector<std::string>(),
            .obeys_break = true,
            .relayed = peers_.to_relay(),
            .takes_relays = true};
}

Message LockMachine::stamp(Kind kind) {
    ++clock_;
    Message message = state();
    message.kind = kind;
    return message;
}

void LockMachine::broadcast(Message message) {
    notify_at_.reset();
    unheard_release_.reset();
    // A newcomer greets us and gets our state in reply, so without peers there is nobody to tell.
    const bool matters_to_strangers = message.kind == Kind::hello || !message.gone.empty();
    if (!online_ || (peers_.all().empty() && !matters_to_strangers)) return;
    last_broadcast_ = message.clock;
    peers_.note_relayed();
    effects_.emplace_back(effect::Broadcast{std::move(message)});
}

void LockMachine::answer(const Message& message) {
    Message reply = stamp(Kind::reply);
    reply.to = message.from;
    effects_.emplace_back(effect::Send{message.sender.id, std::move(reply)});
}

void LockMachine::learn(Token token, const Head& head) {
    token_ = std::max({token_, token, head.version});
    if (head.version > latest_.version) latest_ = head;
}

bool LockMachine::is_due(Millis when, Now now) {
    if (when > now.steady) wake_at_ = std::min(wake_at_.value_or(when), when);
    return when <= now.steady;
}

const Request* LockMachine::request() const {
    return std::visit(
        Match{[](const Idle&) -> const Request* { return nullptr; },
              [](const Revoking&) -> const Request* { return nullptr; },
              [](const Waiting& waiting) { return waiting.request ? &*waiting.request : nullptr; },
              [](const auto& inside) { return &inside.request; }},
        turn_);
}

bool LockMachine::our_turn() const {
    if (!request()) return false;
    const auto* waiting = std::get_if<Waiting>(&turn_);
    return !waiting || waiting->kept_slot || (peers_.admit(position(), waiting->mode) && !rival());
}

void LockMachine::ask(Now now) {
    // Every member has answered our hello by now, so our clock is past all requests that were made before
    // we joined. An earlier time could put us ahead of a site that is inside already.
    auto* waiting = std::get_if<Waiting>(&turn_);
    if (!waiting) return;
    if (!waiting->kept_slot && rival()) {
        // It cannot finish while we stand in the queue before it.
        if (std::exchange(waiting->request, std::nullopt)) broadcast(stamp(Kind::release));
        if (transaction_) transaction_->at_our_turn = false;
        return;
    }
    if (!waiting->request && peers_.all_acquainted()) {
        waiting->request = {.time = clock_ + 1,
                            .mode = waiting->mode,
                            .urgent = waiting->give_up_at.has_value(),
                            .since = waiting->since};
        announce_request(*waiting, now);
    }
    spread_request(*waiting);
}

void LockMachine::enter(Now now) {
    if (holding() || !our_turn()) return;
    const Waiting& waiting = std::get<Waiting>(turn_);
    if (!lease_.held() || (wants_to_keep() && !waiting.kept_slot) ||
        commit_log_.head().version < latest_.version) {
        needs_transaction_ |= !transaction_;
        return;
    }
    // A lease that is about to end would be lost at once, so the renewal comes first.
    if (token_ >= lease_.ceiling() || lease_.lost_at() - now.steady < terms_.renew_every()) {
        if (!lease_.renewing()) append_renewal(LeaseState::leased, now);
        return;
    }
    granted_ = ++token_;
    Grant grant = grant_for(waiting, granted_, now);
    Request granted = *request();
    granted.slot = grant.slot;
    granted.holding = true;
    granted.since = now.wall;
    turn_ = Holding{granted};
    signals_ = commit_log_.head().signals;
    // The next in line for a slot waits to hear which number we took.
    notify_at_ = granted.slot == no_slot ? now.steady + brief_hold : now.steady;
    begin_run(std::move(grant), now);
    effects_.emplace_back(effect::Granted{granted_});
}

std::set<MemberId> LockMachine::awaited_peers() const {
    if (holding()) return {};
    if (request()) return peers_.in_the_way(position(), request()->mode);
    std::set<MemberId> ids;
    if (idle() && waits_.empty()) return ids;
    for (const auto& [id, peer] : peers_.all()) {
        if (!peer.acquainted) ids.insert(id);
    }
    if (const auto* revoking = std::get_if<Revoking>(&turn_)) ids.merge(revoking->revocation.pending());
    if (const std::optional<MemberId> id = rival()) ids.insert(*id);
    if (!idle()) return ids;

    // A sleeper's signal may lie with a holder that died before it told us, or be meant for a dead sleeper.
    ids.merge(peers_.in_the_way(QueuePosition::last(), Mode{}));
    if (!ids.empty()) return ids;
    for (const Wakeup& wakeup : match_signals(latest_.signals, all_waits())) {
        for (const auto& [id, peer] : peers_.all()) {
            const auto is_woken = [&](const Wait& wait) { return wait.wait_id == wakeup.wait_id; };
            if (std::any_of(peer.waits.begin(), peer.waits.end(), is_woken)) ids.insert(id);
        }
    }
    return ids;
}

void LockMachine::watch_peers(Now now) {
    const Peers::Alarm alarm = peers_.watch(awaited_peers(), terms_.probe_timeout(), now.steady);
    for (const SiteId site : alarm.probe) effects_.emplace_back(effect::Send{site, stamp(Kind::probe)});
    needs_transaction_ |= alarm.transaction && !transaction_;
    if (alarm.next) is_due(*alarm.next, now);
}

void LockMachine::expect_no_answer() {
    if (auto* waiting = std::get_if<Waiting>(&turn_)) waiting->is_unanswered = true;
}

void LockMachine::give_up(Now now) {
    auto* waiting = std::get_if<Waiting>(&turn_);
    if (!waiting || !waiting->give_up_at || !is_due(*waiting->give_up_at, now)) return;
    bool busy = peers_.known_busy(request() ? std::optional(position()) : std::nullopt, waiting->mode);
    busy |= rival().has_value();
    for (const auto& [id, peer] : peers_.all()) {
        if (!peer.silence || !peer.has_lease || peer.kept) continue;
        // This holder has not renewed for a whole lease, so it is most likely dead. We stay to evict it:
        // if every caller gave up at its time limit, the lock would be busy for good.
        if (std::chrono::abs(now.wall - peer.renewal_wall) > peer.lease) {
            waiting->answer_by =
                std::max(waiting->answer_by, peer.lease_end() + terms_.probe_timeout() + broker_allowance);
        } else {
            busy |= is_due(peer.silence->since + silent_means_busy, now);
        }
    }
    const bool unanswered =
        waiting->is_unanswered || (was_cut_off_ && !online_) || is_due(waiting->answer_by, now);
    if (!busy && !unanswered) return;
    withdraw();
    last_used_ = now.steady;
    is_due(now.steady + Millis(1), now);
    effects_.emplace_back(
        effect::Refused{busy ? effect::Refused::Why::busy : effect::Refused::Why::no_answer});
}

}  // namespace warren::algo::locks
