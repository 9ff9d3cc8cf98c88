#include "warren/site/lock_manager.h"

namespace warren::site {
namespace {

constexpr io::Duration longest_stay_without_inbox = std::chrono::milliseconds(150);
/// From when a site has joined, which in a long queue of brief runs is later than that.
constexpr io::Duration shortest_stay_without_inbox = std::chrono::milliseconds(25);
constexpr io::Duration usual_leave_timeout = std::chrono::seconds(2);

}  // namespace

LockManager::LockManager(io::Loop& loop, Settings settings, Handlers handlers)
    : handlers_(std::move(handlers)),
      link_(loop, std::move(settings),
            {[this] { on_open(); }, [this] { on_lost(); },
             [this](const Envelope& envelope) {
                 std::visit([this](const auto& in) { receive(in); }, envelope);
             }}),
      sweep_(loop, [this] { sweep(); }),
      timeout_(loop),
      brief_stay_(loop) {
    handlers_.locks.on_evicted = [this](const locks::Identity& who) { note_gone(who); };
    handlers_.locks.on_rest = [this](const Lock& lock) {
        resting_.insert(lock.name());
        sweep_.schedule();
    };
}

Lock& LockManager::lock(const std::string& name) {
    if (const auto found = locks_.find(name); found != locks_.end()) return found->second;
    check_lock_name(name);
    Lock& lock = locks_.try_emplace(name, link_, name, handlers_.locks).first->second;
    link_.connection().is_open() ? lock.connected() : lock.disconnected();
    return lock;
}

std::vector<std::string> LockManager::held_by(Owner owner) {
    std::vector<std::string> names;
    for (auto& [name, lock] : locks_) {
        if (lock.depth(owner) > 0) names.push_back(name);
    }
    return names;
}

void LockManager::status(const std::optional<std::string>& name, amqp::Watchdog::OnTrouble on_trouble,
                         StatusQuery::Done done) {
    if (name) check_lock_name(*name);
    std::set<std::string> names;
    if (name) {
        names.insert(*name);
    } else {
        // Our own may not have reached the index yet.
        for (const auto& [own, lock] : locks_) names.insert(own);
    }
    const auto query = queries_.emplace(queries_.end(), link_.loop(), connection());
    query->watchdog.start(amqp::Watchdog::Limits::of_status(),
                          [this, query, on_trouble = std::move(on_trouble)](const std::string& why) {
                              queries_.erase(query);
                              on_trouble(why);
                          });
    query->status.emplace(link_, std::move(names),
                          name ? StatusQuery::Scope::named : StatusQuery::Scope::group,
                          [this, query, done = std::move(done)](std::vector<LockStatus> all) {
                              queries_.erase(query);
                              done(std::move(all));
                          });
    if (link_.connection().is_open()) query->status->connected();
}

void LockManager::read(const std::string& name, LedgerReader::Done done) {
    start_request([this, name, done = std::move(done)] {
        request_.emplace<LedgerReader>(link_, name, [this, done](std::optional<locks::Snapshot> snapshot) {
            end_request();
            done(std::move(snapshot));
        });
    });
}

void LockManager::list_as_kept(const std::string& name, const io::Callback& done) {
    start_request([this, name, done] {
        request_.emplace<KeptList>(link_, name, [this, done](const std::set<std::string>&) {
            end_request();
            done();
        });
    });
}

void LockManager::start_request(io::Callback start) {
    start_request_ = std::move(start);
    if (link_.connection().is_open()) start_request_();
}

void LockManager::end_request() {
    start_request_ = {};
    request_.emplace<std::monostate>();
}

void LockManager::on_open() {
    if (start_request_) start_request_();
    for (auto& [name, lock] : locks_) lock.connected();
    for (Query& query : queries_) query.status->connected();
    brief_stay_.start(longest_stay_without_inbox, [this] { end_brief_stay(); });
    const auto arrive = [this] {
        if (handlers_.on_ready) std::exchange(handlers_.on_ready, {})();
        link_.tell_group(Presence::Kind::arrived);
    };
    handlers_.on_joined ? link_.subscribe_to_group(arrive) : arrive();
}

void LockManager::end_brief_stay() {
    if (link_.has_inbox() || !link_.connection().is_open() || on_departed_) return;
    const io::Instant now = io::Clock::now();
    for (const auto& [name, lock] : locks_) {
        const io::Instant due = lock.joined_at().value_or(now) + shortest_stay_without_inbox;
        if (due > now && !lock.at_rest()) return brief_stay_.start_at(due, [this] { end_brief_stay(); });
    }
    link_.make_inbox();
    // A newcomer's greeting may have been lost meanwhile, just as between two connections.
    for (auto& [name, lock] : locks_) lock.connected();
}

void LockManager::on_lost() {
    for (auto& [name, lock] : locks_) lock.disconnected();
    if (handlers_.on_lost) handlers_.on_lost(link_.connection().why_lost());
}

void LockManager::receive(const LockMessage& in) {
    const locks::Message& message = in.message;
    if (message.kind == locks::Message::Kind::reply && message.to == locks::MemberId::none) {
        for (auto next = queries_.begin(); next != queries_.end();)
            (next++)->status->receive(in.lock, message);
        return;
    }
    const bool from_member = message.from != locks::MemberId::none;
    if (from_member && message.sender.id == settings().who.id) return;
    if (from_member) note_present(message.sender);
    if (const auto found = locks_.find(in.lock); found != locks_.end()) found->second.receive(message);
}

void LockManager::receive(const Presence& presence) {
    if (presence.who.id == settings().who.id) return;
    if (presence.kind == Presence::Kind::left) return note_gone(presence.who);
    note_present(presence.who);
    if (presence.kind == Presence::Kind::arrived) link_.tell_group(Presence::Kind::here);
}

void LockManager::note_present(const locks::Identity& who) {
    if (handlers_.on_joined && present_.insert(who.id).second) handlers_.on_joined(who);
}

void LockManager::note_gone(const locks::Identity& who) {
    if (present_.erase(who.id) > 0) handlers_.on_left(who);
}

void LockManager::leave(std::function<void(Departure)> done, std::optional<io::Duration> timeout) {
    on_departed_ = std::move(done);
    queries_.clear();
    end_request();
    for (auto& [name, lock] : locks_) lock.leave();
    timeout_.start(timeout.value_or(usual_leave_timeout), [this] { close(Departure::cut_short); });
    sweep_.schedule();
}

void LockManager::sweep() {
    for (const std::string& name : std::exchange(resting_, {})) {
        const auto found = locks_.find(name);
        if (found == locks_.end() || !found->second.at_rest()) continue;
        locks_.erase(found);
        if (!on_departed_) link_.unsubscribe(name);
    }
    if (timeout_.armed() && locks_.empty()) close(Departure::complete);
}

void LockManager::close(Departure departure) {
    timeout_.cancel();
    link_.tell_group(Presence::Kind::left);
    const auto timeout = std::chrono::milliseconds(departure == Departure::complete ? 1000 : 0);
    link_.connection().close([this, departure] { on_departed_(departure); }, timeout);
}

}  // namespace warren::site
