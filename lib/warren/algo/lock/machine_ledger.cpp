// The seat's dealings with the broker: joining, claiming, renewing, evicting, committing and leaving.
#include <algorithm>
#include <utility>

#include "warren/algo/invariant.h"
#include "warren/algo/lock/machine.h"

namespace warren::algo::locks {

namespace {

/// The log may grow as large as the data, so a visit's cost is spread over as many bytes as it writes.
constexpr std::size_t min_log_limit = std::size_t{256} << 10U;
constexpr std::size_t renewals_between_visits = 64;
/// An unused claim makes others wait a lease if we die. It is given up soon unless a visit is dear.
constexpr Millis short_linger{250};
constexpr Millis linger_per_peer{30};
constexpr std::size_t cheap_visit_bytes = std::size_t{64} << 10U;

std::size_t log_limit(const Journal& journal) {
    return std::max(min_log_limit, journal.data().size());
}

}  // namespace

bool Seat::log_is_long() const {
    return log_weight_ >= log_limit(journal_);
}

void Seat::connected(Now now) {
    check_lease(now);
    online_ = true;
    if (was_cut_off_) trust_bounces_from_ = now.steady + terms_.patience();
    if (farewell_) effects_.emplace_back(effect::Append{*farewell_});
    if (!is_member()) return;
    // A site may be idle at thousands of locks, and leaving those needs no visit.
    leaving_ |= !needs_membership();
    if (claim_.held()) append_renewal(Standing::claimed, now);
    if (ending_) effects_.emplace_back(effect::Append{*ending_->commit});
    must_visit_ = must_greet_ = true;
}

void Seat::disconnected() {
    online_ = false;
    was_cut_off_ = true;
    if (visit_ && visit_->roll && !is_member()) may_be_listed_ = true;
    visit_.reset();
    claim_.forget_unconfirmed();
    peers_.forget_silences();
}

void Seat::check_lease(Now now) {
    if (!claim_.held() || now.steady < claim_.lost_at()) return;
    if (holding()) return lose_membership();
    claim_.lapse();
}

/// Says nothing to the others: our user may still be stopping, and they wait out the lease.
void Seat::lose_membership() {
    if (holding()) {
        want_.reset();
        ending_.reset();
        std::erase_if(waits_, [&](const Wait& wait) { return woken_.contains(wait.ticket); });
        woken_.clear();
        may_be_listed_ = true;
        effects_.emplace_back(effect::Lost{});
    }
    for (const Wait& wait : std::exchange(waits_, {})) stranded_.insert(wait.ticket);
    // Joining again strikes our old entry, which must not happen while its lease may be relied on.
    if (claim_.held()) rejoin_from_ = claim_.deadline();
    id_ = MemberId::none;
    request_.reset();
    claim_ = Claim(terms_);
    peers_ = {};
    if (visit_) visit_->overtaken = true;
}

void Seat::append_renewal(Standing standing, Now now) {
    Renewal renewal = claim_.next(standing, token_, now);
    renewal.member = id_;
    renewal.site = who_.id;
    log_weight_ += log_limit(journal_) / renewals_between_visits;
    if (standing == Standing::left) farewell_ = renewal;
    effects_.emplace_back(effect::Append{renewal});
}

void Seat::appended(const std::variant<Renewal, Commit>& record, Now now) {
    // A confirmation counts only within the lease: after it, an eviction may have come first.
    check_lease(now);
    if (const auto* renewal = std::get_if<Renewal>(&record)) {
        if (renewal->member == id_) claim_.confirm(renewal->renewals);
        if (renewal->standing == Standing::left && farewell_ && farewell_->member == renewal->member) {
            farewell_.reset();
        }
    } else if (ending_ && ending_->commit->head.version == std::get<Commit>(record).head.version) {
        end_section(now);
    }
}

void Seat::keep_claim(Now now) {
    if (!claim_.held()) return;
    Millis linger = terms_.lease / 3;
    if (journal_.data().size() <= cheap_visit_bytes) {
        linger = std::min(linger, short_linger + linger_per_peer * static_cast<int>(peers_.all().size()));
    }
    if (our_turn()) {
        last_used_ = now.steady;
        must_visit_ |= log_is_long() && !visit_;
    } else if (is_due(last_used_ + linger, now) && !visit_) {
        return append_renewal(Standing::unclaimed, now);
    }
    if (!is_due(claim_.renew_at(), now)) return;
    append_renewal(Standing::claimed, now);
    is_due(claim_.renew_at(), now);
    if (holding()) notify_at_ = now.steady;
}

void Seat::depart(Now now) {
    if (want_ || !waits_.empty()) return;
    if (!leaving_ && !is_due(last_used_ + terms_.lease / 3, now)) return;
    // A roll that is being written may claim again what we would give up.
    if (visit_ && visit_->roll) return;
    // A release that has not gone out yet travels as part of the farewell.
    std::optional<Commit> commit;
    std::erase_if(effects_, [&](const Effect& each) {
        const auto* pending = std::get_if<effect::Broadcast>(&each);
        const bool is_release = pending && pending->message.kind == Message::Kind::release;
        if (is_release) commit = pending->message.commit;
        return is_release;
    });
    append_renewal(Standing::left, now);
    Message farewell = stamp(Message::Kind::leave);
    farewell.commit = std::move(commit);
    farewell.gone = {id_};
    broadcast(std::move(farewell));
    lose_membership();
}

const Roll* Seat::visit(std::vector<Record> records, Now now) {
    WARREN_ASSERT(visit_ && !visit_->roll);
    check_lease(now);
    Roll roll = fold(std::move(records), squash_);
    const Member* listed = roll.find(id_);
    if (is_member() && (!listed || listed->who.id != who_.id)) lose_membership();
    if (visit_->overtaken || (!is_member() && !needs_membership())) {
        visit_.reset();
        return nullptr;
    }

    ++roll.generation;
    visit_->struck = roll.strike([&](const Member& member) {
        if (member.who.id == who_.id) return member.id() != id_;
        return peers_.may_evict(member, terms_.patience(), visit_->began);
    });
    // Our own token counts too, in case the broker has lost the ledger.
    roll.floor = std::max(roll.floor, token_);
    learn(roll.floor, roll.head);

    const bool joins = !is_member();
    if (joins) {
        claim_ = Claim(terms_);
        roll.members.push_back({who_, terms_.lease, {.member = MemberId{roll.generation}}});
    }
    const bool claims = joins ? want_ && roll.members.size() == 1 : visit_->at_our_turn;
    if (joins || claims) {
        visit_->entry = claim_.next(claims ? Standing::claimed : Standing::unclaimed, token_, now);
        visit_->entry.member = joins ? MemberId{roll.generation} : id_;
        visit_->entry.site = who_.id;
        for (Member& member : roll.members) {
            if (member.id() == visit_->entry.member) member.latest = visit_->entry;
        }
    }
    visit_->sent = now.steady;
    return &visit_->roll.emplace(std::move(roll));
}

void Seat::visited(Now now) {
    WARREN_ASSERT(visit_ && visit_->roll);
    check_lease(now);
    Visit visit = *std::exchange(visit_, std::nullopt);
    if (visit.overtaken) return;
    Roll& roll = *visit.roll;
    if (!is_member()) {
        id_ = visit.entry.member;
        may_be_listed_ = must_visit_ = false;
        must_greet_ = true;
        farewell_.reset();
        journal_ = {};
        last_used_ = now.steady;
    }
    if (visit.entry.standing == Standing::claimed) {
        claim_.establish(visit.entry, visit.sent);
        last_used_ = now.steady;
    }
    for (const MemberId id : visit.struck) {
        if (const std::optional<Identity> who = peers_.remove(id))
            effects_.emplace_back(effect::Evicted{*who});
    }
    // Whoever struck these may have died before it could tell them.
    for (const MemberId id : peers_.read(roll, id_, now)) visit.struck.push_back(id);
    peers_.spare_suspects(terms_.patience(), visit.began);
    journal_.rebase(std::move(roll.head), std::move(roll.data));
    log_weight_ = 0;
    if (visit.at_our_turn) latest_ = journal_.head();

    if (!must_greet_ && visit.struck.empty()) return;
    Message news = stamp(std::exchange(must_greet_, false) ? Message::Kind::hello : Message::Kind::notice);
    news.gone = std::move(visit.struck);
    if (news.kind == Message::Kind::hello) {
        for (const Member& member : roll.members) news.listed.push_back(member.id());
    }
    broadcast(std::move(news));
}

}  // namespace warren::algo::locks
