// The lock machine's dealings with the broker: joining, renewing, evicting, committing and leaving.
#include <algorithm>
#include <utility>

#include "warren/algo/invariant.h"
#include "warren/algo/lock/machine.h"

namespace warren::algo::locks {
namespace {

/// The log may grow as large as the data, so a transaction's cost is spread over as many bytes as it writes.
constexpr std::size_t min_log_limit = std::size_t{256} << 10U;
constexpr std::size_t renewals_between_transactions = 64;
/// We keep our lease for a while after a release, so the next entry needs no transaction. But if we die
/// meanwhile, others must wait it out: so only briefly, unless large data make a transaction costly.
constexpr Millis short_linger{250};
constexpr Millis linger_per_peer{30};
constexpr std::size_t cheap_transaction_bytes = std::size_t{64} << 10U;
/// A message-ttl that is set after a snapshot spares that, and takes the commits behind it unnoticed. So we
/// fold those before we leave, unless they came too soon after it to be worth a transaction.
constexpr Millis late_commit_after{1000};

std::size_t log_limit(const CommitLog& commit_log) {
    return std::max(min_log_limit, commit_log.data().size());
}

}  // namespace

bool LockMachine::log_is_long() const {
    return log_weight_ >= log_limit(commit_log_);
}

void LockMachine::connected(Now now) {
    check_lease(now);
    online_ = true;
    if (was_cut_off_) trust_bounces_from_ = now.steady + terms_.probe_timeout();
    if (departure_) effects_.emplace_back(effect::Append{*departure_});
    if (!is_member()) return;
    peers_.count_leases_afresh(now.steady);
    // A site may be idle at thousands of locks, and leaving those needs no transaction.
    leaving_ |= !needs_membership();
    if (lease_.held()) append_renewal(LeaseState::leased, now);
    if (const auto* committing = std::get_if<Committing>(&turn_))
        effects_.emplace_back(effect::Append{committing->commit});
    needs_transaction_ = must_greet_ = true;
}

void LockMachine::disconnected() {
    online_ = false;
    was_cut_off_ = true;
    if (transaction_ && transaction_->snapshot && !is_member()) may_be_listed_ = true;
    transaction_.reset();
    lease_.forget_unconfirmed();
    peers_.forget_silences();
}

void LockMachine::check_lease(Now now) {
    if (!lease_.held() || now.steady < lease_.lost_at()) return;
    if (!holding()) return lease_.lapse();
    if (std::holds_alternative<Committing>(turn_)) ending_.reset();
    end_run({.how = Ending::How::lease, .wall = now.wall});
    lose_membership();
}

/// Says nothing to the others: our user may still be stopping, and they wait out the lease.
void LockMachine::lose_membership(effect::Lost::Why why) {
    if (holding()) {
        if (!std::holds_alternative<Keeping>(turn_)) effects_.emplace_back(effect::Lost{why});
        turn_ = Idle{};
        std::erase_if(waits_, [&](const Wait& wait) { return woken_.contains(wait.wait_id); });
        woken_.clear();
        may_be_listed_ = true;
    }
    was_evicted_asleep_ |= has_slept_;
    for (const Wait& wait : std::exchange(waits_, {})) waits_before_eviction_.insert(wait.wait_id);
    // Joining again evicts our old entry, which must not happen while its lease may be relied on.
    if (lease_.held()) rejoin_from_ = lease_.deadline();
    id_ = MemberId::none;
    if (auto* waiting = std::get_if<Waiting>(&turn_)) {
        waiting->request.reset();
        waiting->kept_slot.reset();
    }
    lease_ = Lease(terms_);
    peers_ = {};
    late_commit_.reset();
    unheard_release_.reset();
    if (transaction_) transaction_->obsolete = true;
}

void LockMachine::append_renewal(LeaseState state, Now now) {
    Renewal renewal = lease_.next(state, token_, now);
    renewal.member = id_;
    renewal.site = who_.id;
    const bool is_about_to_enter = !has_entered_ && state == LeaseState::leased && request();
    if (!is_about_to_enter) announced_ = current_grant();
    renewal.grant = announced_;
    log_weight_ += log_limit(commit_log_) / renewals_between_transactions;
    if (state == LeaseState::left) departure_ = renewal;
    effects_.emplace_back(effect::Append{renewal});
}

void LockMachine::appended(const std::variant<Renewal, Commit>& entry, Now now) {
    // A confirmation counts only within the lease: after it, an eviction may have come first.
    check_lease(now);
    if (const auto* renewal = std::get_if<Renewal>(&entry)) {
        if (renewal->member == id_) lease_.confirm(renewal->renewals);
        if (departure_ && departure_->member == renewal->member && departure_->renewals == renewal->renewals)
            departure_.reset();
    } else if (auto* committing = std::get_if<Committing>(&turn_)) {
        if (committing->commit.head.version != std::get<Commit>(entry).head.version) return;
        if (now.steady - snapshot_at_ >= late_commit_after) late_commit_ = now.steady;
        end_section(std::move(committing->commit), std::move(committing->wait), now);
    }
}

void LockMachine::keep_lease(Now now) {
    if (!lease_.held()) return;
    Millis linger = terms_.lease / 3;
    if (commit_log_.data().size() <= cheap_transaction_bytes) {
        linger = std::min(linger, short_linger + linger_per_peer * static_cast<int>(peers_.all().size()));
    }
    if (our_turn()) {
        last_used_ = now.steady;
        needs_transaction_ |= log_is_long() && !transaction_;
    } else if (is_due(last_used_ + linger, now) && !transaction_) {
        return append_renewal(LeaseState::unleased, now);
    }
    if (!is_due(lease_.renew_at(), now)) return;
    append_renewal(LeaseState::leased, now);
    is_due(lease_.renew_at(), now);
    if (holding()) notify_at_ = now.steady;
}

void LockMachine::depart(Now now) {
    if (!idle() || !waits_.empty()) return;
    // Others take a member that was to keep its slot for a holder, until it has left.
    if (!leaving_ && !wants_to_keep() && !is_due(last_used_ + terms_.lease / 3, now)) return;
    // A snapshot that is being written may renew the lease that we would give up.
    if (transaction_ && transaction_->snapshot) return;
    if (late_commit_) {
        needs_transaction_ |= !transaction_;
        return;
    }
    // A release that has not gone out yet travels as part of the departure.
    Message release;
    std::erase_if(effects_, [&](const Effect& each) {
        const auto* pending = std::get_if<effect::Broadcast>(&each);
        const bool is_release = pending && pending->message.kind == Message::Kind::release;
        if (is_release) release = pending->message;
        return is_release;
    });
    append_renewal(LeaseState::left, now);
    Message departure = stamp(Message::Kind::leave);
    departure.commit = std::move(release.commit);
    departure.relayed.insert(departure.relayed.end(), release.relayed.begin(), release.relayed.end());
    departure.gone = {id_};
    broadcast(std::move(departure));
    lose_membership();
}

const Snapshot* LockMachine::read_ledger(std::vector<LedgerEntry> entries, Now now) {
    WARREN_ASSERT(transaction_ && !transaction_->snapshot);
    check_lease(now);
    Snapshot snapshot = fold(std::move(entries), apply_deltas_);
    const Member* listed = snapshot.find(id_);
    if (is_member() && (!listed || listed->who.id != who_.id)) lose_membership(effect::Lost::Why::unlisted);
    if (transaction_->obsolete || (!is_member() && !needs_membership())) {
        transaction_.reset();
        return nullptr;
    }

    ++snapshot.generation;
    const auto is_former_self = [&](const Member& member) {
        return member.who.id == who_.id && member.id() != id_;
    };
    for (Member& member : snapshot.members) {
        if (is_former_self(member)) settle_former_self(member);
        if (member.parked()) learn(member.latest.ceiling, snapshot.head);
        // Our last snapshot reached the ledger, though its confirmation did not reach us.
        if (member.id() == id_ && member.kept && request()) transaction_->at_our_turn = true;
    }
    transaction_->evicted = snapshot.evict([&](const Member& member) {
        if (member.who.id == who_.id) return is_former_self(member) && !member.parked();
        if (member.kept) return may_revoke(member, transaction_->began);
        return peers_.may_evict(member, terms_.probe_timeout(), transaction_->began);
    });
    // Our own token counts too, in case the broker has lost the ledger.
    snapshot.floor = std::max(snapshot.floor, token_);
    learn(snapshot.floor, snapshot.head);

    const bool joins = !is_member();
    if (joins) {
        lease_ = Lease(terms_);
        snapshot.members.push_back({who_, terms_.lease, {.member = MemberId{snapshot.generation}}});
    }
    const bool takes_lease = joins ? std::holds_alternative<Waiting>(turn_) && snapshot.members.size() == 1
                                   : transaction_->at_our_turn;
    if (joins || takes_lease) {
        transaction_->renewal =
            lease_.next(takes_lease ? LeaseState::leased : LeaseState::unleased, token_, now);
        transaction_->renewal.member = joins ? MemberId{snapshot.generation} : id_;
        transaction_->renewal.site = who_.id;
        for (Member& member : snapshot.members) {
            if (member.id() != transaction_->renewal.member) continue;
            member.latest = transaction_->renewal;
            announce_grant(member, now);
        }
    }
    transaction_->sent = now.steady;
    return &transaction_->snapshot.emplace(std::move(snapshot));
}

void LockMachine::snapshot_written(Now now) {
    WARREN_ASSERT(transaction_ && transaction_->snapshot);
    check_lease(now);
    Transaction transaction = *std::exchange(transaction_, std::nullopt);
    if (transaction.obsolete) return;
    Snapshot& snapshot = *transaction.snapshot;
    if (!is_member()) {
        id_ = transaction.renewal.member;
        may_be_listed_ = needs_transaction_ = false;
        must_greet_ = true;
        departure_.reset();
        commit_log_ = {};
        last_used_ = now.steady;
    }
    if (transaction.renewal.state == LeaseState::leased) {
        lease_.establish(transaction.renewal, transaction.sent);
        last_used_ = now.steady;
        const Member& ours = *snapshot.find(id_);
        announced_ = ours.latest.grant;
        if (auto* waiting = std::get_if<Waiting>(&turn_); waiting && ours.kept)
            waiting->kept_slot = ours.kept->slot;
    }
    for (const MemberId id : transaction.evicted) {
        if (const std::optional<Identity> who = peers_.remove(id))
            effects_.emplace_back(effect::Evicted{*who});
    }
    // Whoever evicted these may have died before it could tell them.
    for (const MemberId id : peers_.read(snapshot, id_, now)) transaction.evicted.push_back(id);
    peers_.note_leased_suspects(terms_.probe_timeout(), transaction.began);
    commit_log_.rebase(std::move(snapshot.head), std::move(snapshot.data));
    log_weight_ = 0;
    snapshot_at_ = transaction.sent;
    if (late_commit_ <= transaction.began) late_commit_.reset();
    if (transaction.at_our_turn) latest_ = commit_log_.head();

    if (!must_greet_ && transaction.evicted.empty()) return;
    Message news = stamp(std::exchange(must_greet_, false) ? Message::Kind::hello : Message::Kind::notice);
    news.gone = std::move(transaction.evicted);
    if (news.kind == Message::Kind::hello) {
        for (const Member& member : snapshot.members) news.listed.push_back(member.id());
    }
    broadcast(std::move(news));
}

}  // namespace warren::algo::locks
