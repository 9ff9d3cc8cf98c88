#include "warren/site/status_query.h"

#include <array>

#include "warren/algo/lock/peers.h"

namespace warren::site {
namespace {

template <typename Key>
std::vector<Party> in_order(const std::map<Key, Party>& parties) {
    std::vector<Party> ordered;
    ordered.reserve(parties.size());
    for (const auto& [key, party] : parties) ordered.push_back(party);
    return ordered;
}

}  // namespace

StatusQuery::StatusQuery(BrokerLink& link, std::set<std::string> names, Scope scope, Done done)
    : link_(link), names_(std::move(names)), scope_(scope), done_(std::move(done)), timeout_(link.loop()) {}

void StatusQuery::connected() {
    timeout_.cancel();
    polls_.clear();
    unanswered_ = round_ = 0;
    unread_ = names_;
    if (scope_ == Scope::named) return read_next();
    transaction_ =
        std::make_unique<LedgerTransaction>(link_, link_.index(), LedgerTransaction::IfMissing::read_nothing,
                                            [this](const std::vector<std::string>& names) {
                                                unread_.insert(names.begin(), names.end());
                                                read_next();
                                            });
}

void StatusQuery::read_next() {
    transaction_.reset();
    if (unread_.empty()) {
        // A member that does not answer has most likely just left, so the ledger is read again, soon at
        // first.
        const locks::Millis probe_timeout = link_.settings().terms().probe_timeout();
        const std::array pauses{probe_timeout / 30, probe_timeout / 6, probe_timeout * 4 / 5};
        if (round_ == pauses.size()) return finish();
        timeout_.start(pauses.at(round_++), [this] { next_round(); });
        return finish_if_answered();
    }
    const std::string lock = unread_.extract(unread_.begin()).value();
    transaction_ = std::make_unique<LedgerTransaction>(
        link_, link_.ledger(lock), LedgerTransaction::IfMissing::read_nothing,
        [this, lock](const std::vector<std::string>& bodies) {
            ask(lock, members_in(link_.ledger(lock).name, bodies));
            read_next();
        });
}

void StatusQuery::ask(const std::string& lock, std::vector<locks::Member> members) {
    std::vector<locks::Member>& silent = polls_[lock].silent;
    std::erase_if(members, [&](const locks::Member& member) {
        const auto is_it = [&](const locks::Member& each) { return each.id() == member.id(); };
        return round_ > 0 && std::none_of(silent.begin(), silent.end(), is_it);
    });
    unanswered_ = unanswered_ - silent.size() + members.size();
    silent = std::move(members);
    if (silent.empty()) return;
    link_.broadcast(lock, {.kind = locks::Message::Kind::probe, .sender = link_.settings().who});
}

void StatusQuery::next_round() {
    for (const auto& [lock, poll] : polls_) {
        if (!poll.silent.empty()) unread_.insert(lock);
    }
    read_next();
}

void StatusQuery::receive(const std::string& lock, const locks::Message& message) {
    const auto found = polls_.find(lock);
    if (found == polls_.end()) return;
    Poll& poll = found->second;
    poll.answers[message.from] = message;
    unanswered_ -=
        std::erase_if(poll.silent, [&](const locks::Member& each) { return each.id() == message.from; });
    finish_if_answered();
}

void StatusQuery::finish_if_answered() {
    if (timeout_.armed() && unanswered_ == 0) finish();
}

void StatusQuery::finish() {
    timeout_.cancel();
    std::vector<LockStatus> all;
    for (const auto& [name, poll] : std::exchange(polls_, {})) {
        std::map<locks::QueuePosition, Party> holders;
        std::map<locks::QueuePosition, Party> waiters;
        std::map<locks::Token, Party> sleepers;
        for (const auto& [id, state] : poll.answers) {
            if (const auto& request = state.request) {
                (request->holding ? holders : waiters)[{request->time, id}] = {state.sender, request->since,
                                                                               request->mode};
                continue;
            }
            for (const locks::Wait& wait : state.waits)
                sleepers[wait.wait_id] = {state.sender, wait.since, locks::Mode(), wait.condition};
        }
        for (const locks::Member& member : poll.silent) {
            if (member.has_lease())
                holders[{0, member.id()}] = {.who = member.who, .since = member.latest.wall, .silent = true};
        }
        if (holders.empty() && waiters.empty() && sleepers.empty()) continue;
        all.push_back({name, in_order(holders), in_order(waiters), in_order(sleepers)});
    }
    std::exchange(done_, {})(std::move(all));
}

}  // namespace warren::site
