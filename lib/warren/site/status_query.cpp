#include "warren/site/status_query.h"

#include <algorithm>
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

bool lists(const std::vector<locks::Member>& members, locks::MemberId id) {
    return std::any_of(members.begin(), members.end(),
                       [id](const locks::Member& each) { return each.id() == id; });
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
    const auto on_index = [this](const std::vector<std::string>& names) {
        unread_.insert(names.begin(), names.end());
        read_kept_list();
    };
    transaction_.emplace<QueueTransaction>(link_, link_.index(), on_index)
        .begin([this](const amqp::ChannelError&) { read_next(); });
}

void StatusQuery::read_kept_list() {
    transaction_.emplace<KeptList>(link_, std::nullopt, [this](const std::set<std::string>& names) {
        unread_.insert(names.begin(), names.end());
        read_next();
    });
}

void StatusQuery::read_next() {
    transaction_.emplace<std::monostate>();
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
    transaction_.emplace<LedgerReader>(link_, lock, [this, lock](std::optional<locks::Snapshot> snapshot) {
        ask(lock, std::move(snapshot));
        read_next();
    });
}

void StatusQuery::ask(const std::string& lock, std::optional<locks::Snapshot> snapshot) {
    std::vector<locks::Member> members;
    if (snapshot) {
        snapshot->data = {};
        members = snapshot->members;
    }
    polls_[lock].snapshot = std::move(snapshot);
    std::vector<locks::Member>& silent = polls_[lock].silent;
    std::erase_if(members, [&](const locks::Member& member) {
        return member.parked() || (round_ > 0 && !lists(silent, member.id()));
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

void StatusQuery::add_parties(LockStatus& status, const Poll& poll) {
    std::map<locks::QueuePosition, Party> holders;
    std::map<locks::QueuePosition, Party> waiters;
    std::map<locks::Token, Party> sleepers;
    for (const auto& [id, state] : poll.answers) {
        const locks::Member* member = poll.snapshot->find(id);
        if (member != nullptr && member->parked()) continue;
        if (const auto& request = state.request) {
            (request->holding ? holders : waiters)[{request->time, id}] = {
                .who = state.sender, .since = request->since, .mode = request->mode, .slot = request->slot};
            continue;
        }
        for (const locks::Wait& wait : state.waits)
            sleepers[wait.wait_id] = {state.sender, wait.since, locks::Mode(), wait.condition};
    }
    for (const locks::Member& member : poll.snapshot->members) {
        const bool silent = lists(poll.silent, member.id());
        if (!member.has_lease() || !(silent || member.parked())) continue;
        const locks::Request held =
            member.kept ? member.kept_request() : locks::Request{.since = member.latest.wall};
        holders[{0, member.id()}] = {
            member.who, held.since, held.mode, {}, silent, held.slot, member.kept.has_value()};
    }
    status.holders = in_order(holders);
    status.waiters = in_order(waiters);
    status.sleepers = in_order(sleepers);
}

void StatusQuery::add_runs(LockStatus& status, const Poll& poll) {
    using State = RunStatus::State;
    status.runs_have_gap = poll.snapshot->history.has_gap;
    for (const locks::PastRun& run : poll.snapshot->history.runs) status.runs.push_back({run.who, run.grant});
    for (const locks::Member& member : poll.snapshot->members) {
        if (!member.latest.grant) continue;
        RunStatus run{member.who, *member.latest.grant, State::running};
        if (!run.grant.ending && lists(poll.silent, member.id())) {
            run.state = State::silent;
            // Nobody has wanted the lock since, or it would have been evicted.
            if (now().wall - member.latest.wall > member.lease)
                run.grant.ending = {.how = locks::Ending::How::silent, .wall = member.latest.wall};
        }
        if (run.grant.ending) run.state = member.kept ? State::kept : State::ended;
        std::erase_if(status.runs, [&](const RunStatus& each) { return each.who.id == run.who.id; });
        status.runs.push_back(std::move(run));
    }
    std::stable_sort(status.runs.begin(), status.runs.end(),
                     [](const RunStatus& a, const RunStatus& b) { return a.grant.token < b.grant.token; });
}

void StatusQuery::finish() {
    timeout_.cancel();
    std::vector<LockStatus> all;
    for (const auto& [name, poll] : std::exchange(polls_, {})) {
        LockStatus& status = all.emplace_back(LockStatus{.name = name, .lost = !poll.snapshot});
        if (status.lost) continue;
        add_parties(status, poll);
        add_runs(status, poll);
    }
    std::exchange(done_, {})(std::move(all));
}

}  // namespace warren::site
