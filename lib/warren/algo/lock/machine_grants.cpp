// The lock machine's part in history, kept slots, --once keys and revocations.
//
// A slot that must outlive its process is marked as kept in the transaction that takes the lease, and so
// before anything runs. From then on only its own site or a revocation removes the member. It never asks
// again, so others count it as ahead of them, and need not hear from it. When its site has no more to do
// with it, that parks it with a final renewal.
#include <algorithm>
#include <utility>

#include "warren/algo/invariant.h"
#include "warren/algo/lock/machine.h"

namespace warren::algo::locks {

void LockMachine::set_purpose(Purpose purpose) {
    WARREN_ASSERT(idle() && !purpose_);
    purpose_ = std::move(purpose);
}

void LockMachine::end_run(Ending ending) {
    if (!ending_) ending_ = ending;
}

void LockMachine::skip_run() {
    grant_.reset();
    has_entered_ = false;
}

void LockMachine::evict_dead_self(std::optional<Ending> ending) {
    if (ending) end_run(*ending);
    has_entered_ |= ending.has_value();
    may_be_listed_ |= !is_member();
    rejoin_from_ = {};
    leave();
}

bool LockMachine::keeps_slot() const {
    return has_entered_ && !(ending_ && (ending_->succeeded() || ending_->how == Ending::How::broken));
}

Grant LockMachine::grant_for(const Waiting& waiting, Token token, Now now) const {
    const Slot slot = waiting.kept_slot.value_or(peers_.free_slot(waiting.mode));
    return {token, waiting.mode, slot, now.wall, purpose_ ? purpose_->once_key : ""};
}

std::optional<Grant> LockMachine::current_grant() const {
    std::optional<Grant> grant = grant_;
    // Until the commit is confirmed, the run may yet be lost.
    if (grant && !std::holds_alternative<Committing>(turn_)) grant->ending = ending_;
    return grant;
}

void LockMachine::announce_grant(Member& member, Now now) {
    member.latest.grant = current_grant();
    const auto* waiting = std::get_if<Waiting>(&turn_);
    if (!purpose_ || has_entered_ || !waiting || !member.has_lease()) return;
    Grant grant = grant_for(*waiting, token_ + 1, now);
    if (member.kept) grant.slot = member.kept->slot;
    if (wants_to_keep()) member.kept = {grant.mode, grant.slot};
    if (purpose_->keep != Purpose::Keep::always) member.latest.grant = std::move(grant);
}

void LockMachine::begin_run(Grant grant, Now now) {
    if (!purpose_ || std::exchange(has_entered_, true) || purpose_->keep == Purpose::Keep::always) return;
    if (!grant.once_key.empty()) begin_once(grant.once_key);
    const bool is_announced =
        announced_ && announced_->token == grant.token && announced_->slot == grant.slot;
    grant_ = std::move(grant);
    if (!is_announced) append_renewal(LeaseState::leased, now);
}

void LockMachine::park(Now now) {
    if (!std::holds_alternative<Keeping>(turn_) || (transaction_ && transaction_->snapshot)) return;
    departure_ = {id_, who_.id, final_renewal, LeaseState::leased, token_, now.wall, current_grant()};
    effects_.emplace_back(effect::Append{*departure_});
    Message notice = stamp(Message::Kind::notice);
    notice.renewals = final_renewal;
    broadcast(std::move(notice));
    turn_ = Idle{};
    lose_membership();
}

void LockMachine::settle_former_self(Member& member) const {
    if (member.parked()) return;
    std::optional<Grant>& grant = member.latest.grant;
    if (grant_ || !has_entered_) grant = grant_;
    if (grant && ending_) grant->ending = ending_;
    if (member.kept && keeps_slot()) member.latest.renewals = final_renewal;
}

void LockMachine::begin_once(const std::string& key) {
    once_keys_.insert(key);
}

void LockMachine::end_once(const std::string& key) {
    if (const auto found = once_keys_.find(key); found != once_keys_.end()) once_keys_.erase(found);
}

std::optional<MemberId> LockMachine::rival() const {
    return purpose_ && !has_entered_ ? peers_.running_once(purpose_->once_key) : std::nullopt;
}

std::optional<Request> LockMachine::parked_slot() const {
    for (const auto& [id, peer] : peers_.all()) {
        if (peer.parked() && peer.who.name == who_.name) return peer.request;
    }
    return std::nullopt;
}

void LockMachine::find_own_slot() {
    const auto* waiting = std::get_if<Waiting>(&turn_);
    if (!waiting || waiting->kept_slot || !purpose_ || purpose_->keep != Purpose::Keep::always ||
        !parked_slot())
        return;
    withdraw();
    effects_.emplace_back(effect::Refused{effect::Refused::Why::kept_already});
}

void LockMachine::revoke(Revocation revocation) {
    WARREN_ASSERT(idle());
    leaving_ = false;
    turn_ = Revoking{std::move(revocation)};
}

void LockMachine::pursue_revocation(Now now) {
    auto* revoking = std::get_if<Revoking>(&turn_);
    if (!revoking) return;
    Revocation& revocation = revoking->revocation;
    revocation.follow(peers_);
    if (revocation.is_done()) {
        effects_.emplace_back(effect::Revoked{revocation.targets()});
        turn_ = Idle{};
        return;
    }
    const std::set<MemberId> pending = revocation.pending();
    const bool asks = !pending.empty() && is_due(revoking->ask_at, now);
    if (asks) is_due(revoking->ask_at = now.steady + terms_.probe_timeout(), now);
    for (const MemberId id : pending) {
        const Peer& peer = peers_.all().at(id);
        if (peer.kept)
            needs_transaction_ |= (peer.parked() || is_due(peer.lease_end(), now)) && !transaction_;
        if (!asks || peer.parked()) continue;
        Message probe = stamp(Message::Kind::probe);
        if (revocation.scope() == Revocation::Scope::holders) probe.breaks = id;
        effects_.emplace_back(effect::Send{peer.who.id, std::move(probe)});
    }
}

bool LockMachine::may_revoke(const Member& member, Millis began) const {
    const auto* revoking = std::get_if<Revoking>(&turn_);
    const auto found = peers_.all().find(member.id());
    if (!revoking || found == peers_.all().end() || !revoking->revocation.pending().contains(member.id()))
        return false;
    const Peer& peer = found->second;
    return member.parked() || peer.parked() ||
           (began >= peer.lease_end() && member.latest.renewals <= peer.renewals);
}

}  // namespace warren::algo::locks
