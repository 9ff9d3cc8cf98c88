#include "world.h"

#include <algorithm>
#include <utility>

#include "warren/algo/random.h"

namespace sim {
namespace {

using Doing = World::Site::Doing;

std::string concatenate(std::string_view data, const std::vector<std::string_view>& deltas) {
    std::string all(data);
    for (const std::string_view delta : deltas) all += delta;
    return all;
}

bool has_items(const std::string& data) {
    return std::count(data.begin(), data.end(), '+') > std::count(data.begin(), data.end(), '-');
}

template <typename... Values>
std::uint64_t mix(Values... values) {
    std::uint64_t digest = 0;
    ((digest = warren::algo::Random(digest ^ static_cast<std::uint64_t>(values)).next()), ...);
    return digest;
}

std::uint64_t digest_of(const Head& head) {
    std::uint64_t digest = head.version;
    for (const Signal& signal : head.signals) digest = mix(digest, signal.token, signal.count);
    return digest;
}

std::uint64_t digest_of(const Renewal& entry) {
    return mix(entry.member, entry.site, entry.renewals, entry.state, entry.ceiling, entry.wall.count());
}

std::uint64_t digest_of(const Commit& commit) {
    return mix(commit.author, commit.parent, digest_of(commit.head), std::hash<std::string>()(commit.delta));
}

std::uint64_t digest_of(const Snapshot& snapshot) {
    std::uint64_t digest = mix(snapshot.generation, snapshot.floor, digest_of(snapshot.head),
                               std::hash<std::string>()(snapshot.data));
    for (const Member& member : snapshot.members) digest = mix(digest, digest_of(member.latest));
    return digest;
}

std::uint64_t digest_of(const LedgerEntry& entry) {
    return std::visit([](const auto& each) { return digest_of(each); }, entry);
}

std::uint64_t digest_of(const Message& message) {
    std::uint64_t digest = mix(message.kind, message.from, message.to, message.sender.id, message.clock,
                               message.token, digest_of(message.head), message.renewals);
    if (message.request) digest = mix(digest, message.request->time, message.request->holding);
    if (message.commit) digest = mix(digest, digest_of(*message.commit));
    for (const Wait& wait : message.waits) digest = mix(digest, wait.wait_id);
    for (const MemberId id : message.gone) digest = mix(digest, id);
    for (const Relayed& state : message.relayed) digest = mix(digest, state.member, state.clock);
    return digest;
}

std::uint64_t digest_of(const World::Down& frame) {
    if (const auto* message = std::get_if<Message>(&frame)) return digest_of(*message);
    if (const auto* bounced = std::get_if<SiteId>(&frame)) return mix(1, *bounced);
    if (const auto* confirm = std::get_if<World::Confirm>(&frame)) return digest_of(confirm->entry);
    std::uint64_t digest = 2;
    for (const LedgerEntry& entry : std::get<std::vector<LedgerEntry>>(frame))
        digest = mix(digest, digest_of(entry));
    return digest;
}

}  // namespace

void World::add_site(LeaseTerms terms, std::vector<Job> jobs, int rate) {
    const SiteId id{next_id_++};
    sites_.push_back(
        {.machine = LockMachine({id, std::to_string(static_cast<std::uint64_t>(id))}, terms, concatenate),
         .id = id,
         .terms = terms,
         .rate = rate,
         .jobs = std::move(jobs)});
}

Now World::clock(const Site& site) const {
    return {now_ * site.rate / 1000, now_ + site.wall_offset};
}

bool World::can_send(std::size_t index) const {
    const Site& site = sites_[index];
    return !site.up.empty() && site.open_at_broker && !site.silent && !blocked_;
}

bool World::can_receive(std::size_t index) const {
    const Site& site = sites_[index];
    if (site.frozen || site.silent) return false;
    return !site.down.empty() || (!site.open_at_broker && (site.open_at_site || !site.machine.at_rest()));
}

bool World::can_act(std::size_t index) const {
    const Site& site = sites_[index];
    return !site.frozen &&
           (site.doing == Doing::inside || (site.doing == Doing::nothing && !site.jobs.empty()));
}

void World::send(std::size_t index) {
    Site& site = sites_[index];
    Up frame = std::move(site.up.front());
    site.up.pop_front();
    if (const auto* broadcast = std::get_if<effect::Broadcast>(&frame)) {
        for (Site& other : sites_) {
            if (&other != &site) deliver(other, broadcast->message);
        }
    } else if (auto* direct = std::get_if<effect::Send>(&frame)) {
        const auto to = std::find_if(sites_.begin(), sites_.end(), [&](const Site& each) {
            return each.id == direct->site && each.open_at_broker;
        });
        if (to != sites_.end()) {
            deliver(*to, std::move(direct->message));
        } else if (direct->message.kind == Message::Kind::probe && site.open_at_site) {
            site.down.emplace_back(direct->site);
        }
    } else if (auto* appended = std::get_if<effect::Append>(&frame)) {
        std::visit([&](auto& entry) { append(site, std::move(entry)); }, appended->entry);
    } else if (auto* write = std::get_if<Write>(&frame)) {
        append(site, std::move(write->snapshot));
    } else if (const auto* end = std::get_if<EndVisit>(&frame)) {
        if (end->wrote) {
            const auto unread = std::find_if(ledger_.begin(), ledger_.end(),
                                             [&](const Entry& entry) { return entry.number > read_up_to_; });
            replaced_.assign(std::make_move_iterator(ledger_.begin()), std::make_move_iterator(unread));
            ledger_.erase(ledger_.begin(), unread);
        }
        end_transaction(index);
    } else {
        readers_.push_back(index);
        if (readers_.size() == 1) start_transaction();
    }
    if (!site.open_at_site && site.up.empty()) close_at_broker(index);
}

void World::deliver(Site& site, Message message) {
    ++counts.deliveries;
    counts.directed += message.is_directed;
    const auto is_old_party = [&](const Site& each) {
        return each.is_old && (each.id == site.id || each.id == message.sender.id);
    };
    if (std::any_of(sites_.begin(), sites_.end(), is_old_party)) {
        message.relayed.clear();
        message.takes_relays = false;
    }
    for (Relayed& state : message.relayed) {
        if (bug_ == Bug::relayed_requests_dropped) state.request.reset();
    }
    if (bug_ == Bug::early_eviction) message.lease /= 2;
    if (bug_ == Bug::tokens_forgotten) message.token = 0;
    if (bug_ == Bug::slots_unheard && message.request) message.request->slot = no_slot;
    if (bug_ == Bug::once_keys_unheard) message.once_keys.clear();
    if (site.open_at_broker && site.open_at_site) site.down.emplace_back(std::move(message));
}

void World::append(Site& site, LedgerEntry entry) {
    if (site.open_at_site) site.down.emplace_back(Confirm{next_entry_, entry});
    if (bug_ == Bug::commits_dropped && std::holds_alternative<Commit>(entry)) return;
    ledger_.push_back({next_entry_++, std::move(entry)});
}

void World::start_transaction() {
    read_up_to_ = next_entry_ - 1;
    std::vector<LedgerEntry> entries = this->entries();
    Site& reader = sites_[readers_.front()];
    for (LedgerEntry& entry : entries) {
        auto* snapshot = std::get_if<Snapshot>(&entry);
        if (!snapshot) continue;
        if (bug_ == Bug::no_greeting && reader.machine.state().from == MemberId::none)
            snapshot->members.clear();
        for (Member& member : snapshot->members) {
            if (bug_ == Bug::leases_ignored) member.latest.state = LeaseState::unleased;
            if (bug_ == Bug::kept_ignored && member.parked()) member.latest.state = LeaseState::left;
        }
        if (bug_ == Bug::grants_dropped) snapshot->history = {};
    }
    if (reader.open_at_site) reader.down.emplace_back(std::move(entries));
}

void World::end_transaction(std::size_t site) {
    const bool was_first = !readers_.empty() && readers_.front() == site;
    std::erase(readers_, site);
    if (was_first && !readers_.empty()) start_transaction();
}

void World::receive(std::size_t index) {
    Site& site = sites_[index];
    const Now now = clock(site);
    if (site.down.empty()) {
        site.open_at_site = site.open_at_broker = !site.open_at_site;
        site.up.clear();
        site.history = mix(site.history, 3);
        site.open_at_site ? site.machine.connected(now) : site.machine.disconnected();
        return step(site);
    }
    Down frame = std::move(site.down.front());
    site.down.pop_front();
    site.history = mix(site.history, digest_of(frame));
    if (const auto* message = std::get_if<Message>(&frame)) {
        site.machine.receive(*message, now);
    } else if (const auto* bounced = std::get_if<SiteId>(&frame)) {
        site.machine.bounced(*bounced, now);
    } else if (const auto* confirm = std::get_if<Confirm>(&frame)) {
        for (Entry& entry : ledger_) entry.confirmed |= entry.number == confirm->number;
        if (const auto* renewal = std::get_if<Renewal>(&confirm->entry)) site.machine.appended(*renewal, now);
        if (const auto* commit = std::get_if<Commit>(&confirm->entry)) site.machine.appended(*commit, now);
        if (std::holds_alternative<Snapshot>(confirm->entry)) {
            site.up.emplace_back(EndVisit{true});
            site.machine.snapshot_written(now);
        }
    } else if (const Snapshot* snapshot =
                   site.machine.read_ledger(std::get<std::vector<LedgerEntry>>(std::move(frame)), now)) {
        site.up.emplace_back(Write{*snapshot});
    } else {
        site.up.emplace_back(EndVisit{false});
    }
    step(site);
}

void World::act(std::size_t index) {
    Site& site = sites_[index];
    site.history = mix(site.history, 4);
    const Job job = site.jobs.front();
    if (site.doing == Doing::nothing) {
        site.doing = Doing::asking;
        if (job.purpose) site.machine.set_purpose(*job.purpose);
        if (job.work == Job::Work::revoke) {
            site.machine.revoke({Revocation::Scope::holders, std::nullopt});
        } else {
            site.machine.acquire(job.mode, job.timeout, clock(site));
        }
        return step(site);
    }
    step(site);
    if (site.doing != Doing::inside) return;
    std::optional<std::string> condition;
    site.entry.clear();
    if (job.work == Job::Work::put) {
        site.entry = "+" + std::to_string(site.token) + " ";
        if (bug_ != Bug::no_signals) site.machine.signal("not_empty", LockMachine::Wake::one);
    } else if (job.work == Job::Work::take && has_items(data_)) {
        site.entry = "-" + std::to_string(site.token) + " ";
    } else if (job.work == Job::Work::take) {
        condition = "not_empty";
        site.wait_id = site.token;
    }
    if (!site.entry.empty()) doubtful_ = site.entry;
    if (job.purpose && !condition) {
        const bool succeeds = job.exit == 0 && job.purpose->keep != Purpose::Keep::always;
        if (job.purpose->keep != Purpose::Keep::always) site.machine.end_run({.exit = job.exit});
        if (succeeds) runs_[site.id] = true;
        for (Hold& hold : holds_) hold.kept &= hold.site != site.id || !succeeds;
    }
    end_hold(site);
    site.doing = Doing::releasing;
    site.machine.release(site.entry, condition, clock(site));
    if (!condition && site.jobs.size() == 1) site.machine.leave();
    step(site);
}

void World::end_hold(const Site& site) {
    for (Hold& hold : holds_) {
        if (hold.site == site.id) hold.until = {};
    }
    std::erase_if(holds_, [&](const Hold& hold) { return hold.site == site.id && !hold.kept; });
}

void World::finish_job(Site& site) {
    site.doing = Doing::nothing;
    site.wait_id.reset();
    site.jobs.erase(site.jobs.begin());
    if (site.jobs.empty()) site.machine.leave();
}

void World::step(Site& site) {
    site.history = mix(site.history, now_.count());
    for (bool again = true; again;) {
        const Doing before = site.doing;
        if (site.doing == Doing::asking && site.jobs.front().work == Job::Work::revoke) {
            for (Hold& hold : holds_) hold.kept = false;
        }
        if (site.doing == Doing::sleeping && !site.machine.due_waits().empty()) {
            site.doing = Doing::asking;
            site.machine.acquire({}, std::nullopt, clock(site));
        }
        std::vector<Effect> effects = site.machine.step(clock(site));
        for (Effect& effect : effects) {
            if (trace) note(site, effect);
            std::visit(
                [&]<typename T>(T& each) {
                    if constexpr (std::is_same_v<T, effect::Granted>) {
                        on_granted(site, each.token);
                    } else if constexpr (std::is_same_v<T, effect::Released>) {
                        if (!site.entry.empty() && doubtful_ == site.entry)
                            data_ += std::exchange(doubtful_, {});
                        if (data_.find(site.entry) == std::string::npos)
                            throw Violation("a void commit was confirmed");
                        site.wait_id ? void(site.doing = Doing::sleeping) : finish_job(site);
                    } else if constexpr (std::is_same_v<T, effect::Lost> ||
                                         std::is_same_v<T, effect::Refused>) {
                        ++(std::is_same_v<T, effect::Lost> ? counts.losses : counts.refusals);
                        if constexpr (std::is_same_v<T, effect::Lost>) {
                            for (Hold& hold : holds_)
                                hold.kept &= hold.site != site.id || each.why != T::Why::broken;
                        }
                        if (site.wait_id) site.machine.cancel_wait(*site.wait_id);
                        finish_job(site);
                    } else if constexpr (std::is_same_v<T, effect::Revoked>) {
                        counts.revoked += static_cast<int>(each.targets.size());
                        finish_job(site);
                    } else if constexpr (std::is_same_v<T, effect::Evicted>) {
                        ++counts.evictions;
                    } else if (site.open_at_broker) {
                        site.up.emplace_back(std::move(each));
                    }
                },
                effect);
        }
        again = site.doing != before;
    }
    for (Hold& hold : holds_) {
        if (hold.site == site.id && site.doing == Doing::inside)
            hold.until = site.machine.deadline() * 1000 / site.rate;
    }
}

void World::on_granted(Site& site, Token token) {
    check_grant(site, token);
    ++counts.grants;
    site.token = token;
    if (site.wait_id && !site.machine.wake(*site.wait_id)) {
        site.doing = Doing::releasing;
        site.entry.clear();
        return site.machine.release({}, std::nullopt, clock(site));
    }
    counts.wakeups += std::exchange(site.wait_id, std::nullopt).has_value();
    site.doing = Doing::inside;
    const Job& job = site.jobs.front();
    const bool kept = job.purpose && job.purpose->keep != Purpose::Keep::never;
    counts.kept += kept;
    holds_.push_back({site.id, job.mode, {}, site.machine.slot(), kept});
    if (!job.purpose || site.note) return;
    check_once(site);
    site.note = {Ending::How::killed};
    site.started_as = site.machine.state().from;
    if (job.purpose->keep != Purpose::Keep::always) runs_[site.id] = false;
}

void World::check_once(const Site& site) const {
    const std::string& key = site.jobs.front().purpose->once_key;
    const Snapshot snapshot = fold(entries(), concatenate);
    for (const Site& other : sites_) {
        const bool sleeps =
            other.note && other.wait_id && snapshot.find(other.started_as) && !other.jobs.empty();
        if (sleeps && !key.empty() && other.jobs.front().purpose->once_key == key)
            throw Violation("one key runs twice");
    }
}

bool World::needs_operator() const {
    std::vector<Mode> kept;
    for (const Member& member : fold(entries(), concatenate).members) {
        if (member.kept) kept.push_back(member.kept->mode);
    }
    return std::any_of(sites_.begin(), sites_.end(), [&](const Site& site) {
        return site.doing == Doing::sleeping ||
               (site.doing == Doing::asking && must_wait(site.jobs.front().mode, kept));
    });
}

void World::check_history() const {
    const Snapshot snapshot = fold(entries(), concatenate);
    std::map<SiteId, Grant> recorded;
    for (const PastRun& run : snapshot.history.runs) recorded[run.who.id] = run.grant;
    for (const Member& member : snapshot.members) {
        if (member.latest.grant) recorded[member.who.id] = *member.latest.grant;
    }
    for (const auto& [id, succeeded] : runs_) {
        if (!recorded.contains(id)) throw Violation("a run is not in the history");
        const std::optional<Ending>& ending = recorded.at(id).ending;
        if (ending && ending->succeeded() && !succeeded) throw Violation("a false success is in the history");
    }
}

void World::check_grant(const Site& site, Token token) {
    const Mode mode = site.jobs.front().mode;
    std::erase_if(holds_, [&](const Hold& hold) { return hold.until <= now_ && !hold.kept; });
    for (const Hold& hold : holds_) {
        const bool share = mode.kind == hold.mode.kind && mode.kind != Mode::Kind::exclusive;
        if (!share || (mode.kind == Mode::Kind::slot && holds_.size() >= mode.slots))
            throw Violation("two holders");
        if (mode.kind == Mode::Kind::slot && hold.slot == site.machine.slot())
            throw Violation("one slot twice");
    }
    if (site.machine.slot() > mode.slots) throw Violation("no such slot");
    if (mode.kind == Mode::Kind::exclusive && token <= greatest_token_)
        throw Violation("the token did not grow");
    greatest_token_ = std::max(greatest_token_, token);

    std::string seen = site.machine.commit_log().data();
    for (const Commit& commit : site.machine.commit_log().commits()) seen += commit.delta;
    if (seen != data_ && seen != data_ + doubtful_) throw Violation("wrong data: " + seen + "for " + data_);
    data_ = seen;
    doubtful_.clear();
}

void World::note(const Site& site, const Effect& effect) {
    static constexpr const char* effects[] = {"",        "",         "append", "visit",  "granted",
                                              "refused", "released", "lost",   "evicts", "revoked"};
    static constexpr const char* kinds[] = {"hello", "request", "reply", "release",
                                            "probe", "notice",  "leave"};
    const auto number = [](SiteId id) { return std::to_string(static_cast<std::uint64_t>(id)); };
    *trace += std::to_string(now_.count()) + "ms " + number(site.id) + " " + effects[effect.index()];
    if (const auto* all = std::get_if<effect::Broadcast>(&effect))
        *trace += kinds[static_cast<int>(all->message.kind)];
    if (const auto* one = std::get_if<effect::Send>(&effect)) {
        *trace += kinds[static_cast<int>(one->message.kind)] + (" " + number(one->site));
    }
    if (const auto* evicted = std::get_if<effect::Evicted>(&effect)) *trace += " " + number(evicted->who.id);
    *trace += '\n';
}

void World::pass(Millis time) {
    now_ += time;
    for (Site& site : sites_) {
        if (!site.frozen && site.machine.wake_at() && *site.machine.wake_at() <= clock(site).steady)
            step(site);
    }
}

std::optional<Millis> World::until_timer() const {
    std::optional<Millis> soonest;
    for (const Site& site : sites_) {
        if (site.frozen || !site.machine.wake_at()) continue;
        const Millis wait = std::max(Millis(1), *site.machine.wake_at() * 1000 / site.rate - now_);
        soonest = std::min(soonest.value_or(wait), wait);
    }
    return soonest;
}

void World::kill(std::size_t index, Guard guard) {
    close_at_site(index);
    Site& site = sites_[index];
    if (guard == Guard::survives) {
        end_hold(site);
        site.jobs.clear();
    } else {
        site.id = SiteId{next_id_++};
        if (site.doing != Doing::nothing) site.jobs.erase(site.jobs.begin());
    }
    site.machine =
        LockMachine({site.id, std::to_string(static_cast<std::uint64_t>(site.id))}, site.terms, concatenate);
    if (guard == Guard::survives) site.machine.evict_dead_self(site.note);
    site.doing = Doing::nothing;
    site.wait_id.reset();
    site.frozen = false;
    site.history = mix(5, site.id, site.jobs.size(), guard);
}

void World::close_at_broker(std::size_t index) {
    sites_[index].open_at_broker = false;
    sites_[index].up.clear();
    end_transaction(index);
}

void World::close_at_site(std::size_t index) {
    Site& site = sites_[index];
    if (!site.open_at_site) return;
    site.open_at_site = false;
    site.down.clear();
    site.machine.disconnected();
    site.history = mix(site.history, 3);
    if (site.up.empty()) close_at_broker(index);
}

void World::restart_broker(std::uint64_t luck) {
    readers_.clear();
    for (std::size_t index = 0; index < sites_.size(); ++index) {
        close_at_broker(index);
        sites_[index].down.clear();
    }
    const auto toss = [&luck] { return (std::exchange(luck, luck >> 1U) & 1U) != 0; };
    std::erase_if(ledger_, [&](const Entry& entry) { return !entry.confirmed && toss(); });
    if (toss()) ledger_.insert(ledger_.begin(), replaced_.begin(), replaced_.end());
    replaced_.clear();
}

void World::time_out_sleep(std::size_t index) {
    Site& site = sites_[index];
    if (site.doing != Doing::sleeping || site.frozen) return;
    site.history = mix(site.history, 6);
    site.machine.cancel_wait(*site.wait_id);
    finish_job(site);
    step(site);
}

void World::heal(std::size_t index) {
    Site& site = sites_[index];
    site.frozen = site.silent = blocked_ = false;
    pass({});
}

bool World::finished() const {
    bool sleepers = false;
    for (const Site& site : sites_) {
        sleepers |= site.doing == Doing::sleeping;
        if (site.doing != Doing::sleeping && !(site.jobs.empty() && site.machine.at_rest())) return false;
    }
    return !sleepers || !has_items(fold(entries(), concatenate).data);
}

std::vector<LedgerEntry> World::entries() const {
    std::vector<LedgerEntry> entries;
    entries.reserve(ledger_.size());
    for (const Entry& entry : ledger_) entries.push_back(entry.entry);
    return entries;
}

/// Leaves out frames on their way to the broker: a search must have sent them.
std::uint64_t World::digest() const {
    std::uint64_t digest =
        mix(now_.count(), greatest_token_, std::hash<std::string>()(data_ + "?" + doubtful_));
    for (const Site& site : sites_) {
        digest = mix(digest, site.history, site.open_at_broker, site.open_at_site, site.frozen, site.silent);
        for (const Down& frame : site.down) digest = mix(digest, digest_of(frame));
    }
    for (const Entry& entry : ledger_) {
        digest = mix(digest, digest_of(entry.entry), entry.confirmed, entry.number <= read_up_to_);
    }
    for (const std::size_t reader : readers_) digest = mix(digest, reader);
    for (const Hold& hold : holds_) digest = mix(digest, hold.site, hold.until.count());
    return digest;
}

}  // namespace sim
