#include "warren/site/lock.h"

#include <fmt/core.h>

#include <algorithm>

#include "warren/io/base/debug.h"
#include "warren/io/base/text.h"

namespace warren::site {

namespace effect = locks::effect;

namespace {

std::optional<io::Instant> after(std::optional<io::Duration> timeout) {
    return timeout ? std::optional(io::Clock::now() + *timeout) : std::nullopt;
}

bool is_exclusive(locks::Mode mode) {
    return mode.kind == locks::Mode::Kind::exclusive;
}

bool lists_members(std::vector<locks::LedgerEntry> entries) {
    const auto skip_data = [](std::string_view, const std::vector<std::string_view>&) {
        return std::string();
    };
    return !locks::fold(std::move(entries), skip_data).members.empty();
}

/// A holder, or else any site that must speak before we can enter.
std::optional<std::string> describe_obstacle(const locks::LockMachine& machine) {
    const auto name = [](const locks::Identity& who) {
        const std::string place = fmt::format("{}:{}", who.host, who.pid);
        return who.name == place ? place : fmt::format("{} ({})", io::quote(who.name), place);
    };
    const auto& peers = machine.peers().all();
    const auto holds = [](const auto& each) { return each.second.kept || each.second.holding(); };
    if (const auto holder = std::ranges::find_if(peers, holds); holder != peers.end()) {
        const locks::Peer& peer = holder->second;
        const auto others = std::ranges::count_if(peers, holds) - 1;
        return fmt::format("which {} has {} since {}{}", name(peer.who), peer.kept ? "kept" : "held",
                           io::format_time(io::WallTime(peer.request->since)),
                           others > 0 ? fmt::format(", with {} more", others) : "");
    }
    const std::set<locks::MemberId> awaited = machine.awaited_peers();
    const auto first = awaited.empty() ? peers.end() : peers.find(*awaited.begin());
    if (first == peers.end()) return std::nullopt;
    return fmt::format("behind {}, which asked earlier or does not answer", name(first->second.who));
}

}  // namespace

Lock::Lock(BrokerLink& link, std::string name, const Observer& observer)
    : link_(link),
      name_(std::move(name)),
      observer_(observer),
      machine_(link.settings().who, link.settings().terms(), Variables::apply_deltas),
      timer_(link.loop()),
      watchdog_(link.loop(), link.connection()) {}

std::size_t Lock::depth(Owner owner) {
    // After a freeze, a command may get here before the timer does.
    if (timer_due_ && *timer_due_ <= io::Clock::now()) advance();
    return current_ && stage_ == Stage::holding && current_->owner == owner ? current_->depth : 0;
}

std::optional<io::Instant> Lock::deadline() const {
    return machine_.holding() ? std::optional(io::Instant(machine_.deadline())) : std::nullopt;
}

Lock::Caller& Lock::holder(Owner owner, Access access) {
    if (depth(owner) == 0) throw io::BadValue(fmt::format("the lock {} is not held", io::quote(name_)));
    if (access == Access::write && !is_exclusive(current_->mode)) {
        throw io::BadValue(
            fmt::format("the lock {} is held with others, and this needs it alone", io::quote(name_)));
    }
    return *current_;
}

void Lock::require_held(Owner owner, locks::Mode mode) {
    holder(owner, current_ && current_->mode == mode ? Access::read : Access::write);
}

void Lock::acquire(Owner owner, locks::Mode mode, std::optional<io::Duration> timeout, Done done) {
    if (depth(owner) > 0) {
        require_held(owner, mode);
        ++current_->depth;
        return done(Result::done);
    }
    queue_.push_back({owner, mode, after(timeout), std::move(done)});
    advance();
}

void Lock::release(Owner owner, Done done) {
    Caller& caller = holder(owner, Access::read);
    if (caller.depth > 1) {
        --caller.depth;
        return done(Result::done);
    }
    caller.done = std::move(done);
    end_section(std::nullopt);
    advance();
}

void Lock::release_and_leave(Owner owner, Done done) {
    holder(owner, Access::read).done = std::move(done);
    end_section(std::nullopt);
    if (queue_.empty() && sleepers_.empty()) machine_.leave();
    advance();
}

void Lock::wait(Owner owner, const std::string& condition, std::optional<io::Duration> timeout, Done done) {
    io::check_name("condition", condition, max_key_bytes);
    Caller& caller = holder(owner, Access::write);
    if (keeps_) throw io::BadValue("wait would give up the lock, which --keep-on-failure keeps");
    caller.done = std::move(done);
    caller.deadline = after(timeout);
    caller.wait_id = token_;
    caller.on_grant = Result::done;
    io::debug("waiting for a signal on {} of the lock {}", io::quote(condition), io::quote(name_));
    end_section(condition);
    if (link_.has_inbox() || !link_.connection().is_open()) return advance();
    link_.make_inbox();
    connected();
}

void Lock::end_section(std::optional<std::string> condition) {
    stage_ = Stage::releasing;
    machine_.release(variables_in_step_ ? variables_.take_delta(token_) : std::string(), std::move(condition),
                     now());
}

void Lock::signal(Owner owner, const std::string& condition, locks::LockMachine::Wake wake) {
    io::check_name("condition", condition, max_key_bytes);
    holder(owner, Access::write);
    machine_.signal(condition, wake);
}

Variables& Lock::variables(Owner owner, Access access) {
    holder(owner, access);
    if (!variables_in_step_) variables_.follow(machine_.commit_log());
    variables_in_step_ = true;
    return variables_;
}

void Lock::drop_owners() {
    current_.reset();
    queue_.clear();
    sleepers_.clear();
    answers_.clear();
    on_revoked_ = {};
}

void Lock::leave() {
    drop_owners();
    machine_.leave();
    advance();
}

void Lock::set_purpose(locks::Purpose purpose) {
    keeps_ = purpose.keep != locks::Purpose::Keep::never;
    machine_.set_purpose(std::move(purpose));
}

void Lock::evict_dead_self(std::optional<locks::Ending> ending) {
    drop_owners();
    machine_.evict_dead_self(ending);
    advance();
}

bool Lock::begin_once(const std::string& key) {
    if (machine_.peers().running_once(key)) return false;
    machine_.begin_once(key);
    return true;
}

std::optional<std::string> Lock::lost_once_key(Owner owner) {
    for (const std::string& key : machine_.unguarded_once_keys()) {
        if (machine_.peers().running_once(key) || variables(owner, Access::read).was_done(key)) return key;
    }
    return std::nullopt;
}

void Lock::revoke(locks::Revocation revocation, OnRevoked done) {
    on_revoked_ = std::move(done);
    machine_.revoke(std::move(revocation));
    advance();
}

void Lock::connected() {
    link_.subscribe(name_);
    advertised_.reset();
    machine_.connected(now());
    advance();
}

void Lock::disconnected() {
    transaction_.reset();
    machine_.disconnected();
    advance();
}

void Lock::receive(const locks::Message& message) {
    machine_.receive(message, now());
    if (observer_.on_message) observer_.on_message(*this, Direction::received, message, nullptr);
    advance();
}

void Lock::answer(Caller& caller, Result result) {
    if (caller.done) answers_.emplace_back([done = std::exchange(caller.done, {}), result] { done(result); });
}

void Lock::advance() {
    for (bool again = true; again;) {
        serve_callers();
        // The step may leave the lock, and forget its peers.
        if (keeps_ && current_) parked_slot_ = machine_.parked_slot();
        std::vector<locks::Effect> effects = machine_.step(now());
        for (locks::Effect& effect : effects) std::visit([this](auto& each) { carry_out(each); }, effect);
        again = !effects.empty();
    }
    name_long_wait();
    set_timer();
    if (!current_ || stage_ != Stage::asking) watchdog_.cancel();
    const std::optional<io::Instant> before = std::exchange(announced_deadline_, deadline());
    if (announced_deadline_ != before && observer_.on_deadline) observer_.on_deadline(*this);

    // Owners hear of it only now, when they may safely call again.
    if (std::exchange(answering_, true)) return;
    const std::unique_ptr<bool, void (*)(bool*)> answered(&answering_, [](bool* flag) { *flag = false; });
    while (!answers_.empty()) {
        const io::Callback next = std::move(answers_.front());
        answers_.pop_front();
        next();
    }
    if (at_rest() && observer_.on_rest) observer_.on_rest(*this);
}

void Lock::serve_callers() {
    const io::Instant time = io::Clock::now();
    const std::vector<locks::Token> due =
        sleepers_.empty() ? std::vector<locks::Token>() : machine_.due_waits();
    for (auto next = sleepers_.begin(); next != sleepers_.end();) {
        const auto sleeper = next++;
        const bool signalled = std::find(due.begin(), due.end(), *sleeper->wait_id) != due.end();
        if (!signalled && (!sleeper->deadline || *sleeper->deadline > time)) continue;
        if (!signalled) {
            machine_.cancel_wait(*std::exchange(sleeper->wait_id, std::nullopt));
            sleeper->deadline.reset();
            sleeper->on_grant = Result::timeout;
        }
        queue_.splice(queue_.end(), sleepers_, sleeper);
    }

    if (!current_ && machine_.idle() && !queue_.empty()) {
        current_ = std::move(queue_.front());
        queue_.pop_front();
        stage_ = Stage::asking;
        name_wait_at_ = time + long_wait;
        if (io::is_debugging()) io::debug("asking for the lock {}", io::quote(name_));
        watchdog_.cancel();
        std::optional<locks::Millis> timeout;
        if (current_->deadline && !current_->wait_id) {
            timeout = std::chrono::ceil<locks::Millis>(std::max(*current_->deadline - time, io::Duration()));
            watch_broker(*current_->deadline);
        }
        machine_.acquire(current_->mode, timeout, now());
    }
    queue_.remove_if([&](Caller& caller) {
        const bool expired = caller.deadline && !caller.wait_id && *caller.deadline <= time;
        if (expired) answer(caller, Result::timeout);
        return expired;
    });
}

void Lock::watch_broker(io::Instant deadline) {
    amqp::Watchdog::Limits limits = amqp::Watchdog::Limits::of_wait(deadline);
    // A mere try states no time, so a slow broker gets all that the machine allows.
    if (deadline <= io::Clock::now()) limits.silence.reset();
    watchdog_.start(limits, [this](const std::string&) {
        machine_.expect_no_answer();
        advance();
    });
}

void Lock::name_long_wait() {
    if (!current_ || stage_ != Stage::asking || parked_slot_) name_wait_at_.reset();
    if (!name_wait_at_ || (*name_wait_at_ > io::Clock::now() && !io::is_debugging())) return;
    const std::optional<std::string> obstacle = describe_obstacle(machine_);
    const std::string what_for = fmt::format("the lock {}, {}", io::quote(name_), obstacle.value_or(""));
    if (obstacle && std::exchange(debugged_wait_, what_for) != what_for)
        io::debug("waiting for {}", what_for);
    if (*name_wait_at_ > io::Clock::now()) return;
    name_wait_at_ = io::Clock::now() + std::chrono::seconds(1);
    if (obstacle && link_.say_waiting(what_for)) name_wait_at_.reset();
}

void Lock::set_timer() {
    std::optional<io::Instant> due;
    const auto consider = [&](io::Instant when) { due = std::min(due.value_or(when), when); };
    if (const auto wake = machine_.wake_at()) consider(io::Instant(*wake));
    if (name_wait_at_) consider(*name_wait_at_);
    for (const Caller& caller : sleepers_) {
        if (caller.deadline) consider(*caller.deadline);
    }
    for (const Caller& caller : queue_) {
        if (caller.deadline && !caller.wait_id) consider(*caller.deadline);
    }
    // A timer that comes too early costs one idle step, which is less than moving it at each message.
    if (!due || (timer_due_ && *timer_due_ <= *due && *timer_due_ > io::Clock::now())) return;
    timer_due_ = due;
    timer_.start_at(*due, then([this] { timer_due_.reset(); }));
}

io::Callback Lock::then(io::Callback action) {
    return [this, alive = std::weak_ptr(alive_), action = std::move(action)] {
        if (alive.expired()) return;
        action();
        advance();
    };
}

void Lock::carry_out(const effect::Broadcast& effect) {
    link_.broadcast(name_, effect.message);
    if (observer_.on_message) observer_.on_message(*this, Direction::sent, effect.message, nullptr);
}

void Lock::carry_out(const effect::Send& effect) {
    io::Callback bounced;
    if (effect.message.kind == locks::Message::Kind::probe) {
        bounced = then([this, site = effect.site] { machine_.bounced(site, now()); });
    }
    link_.send(effect.site, name_, effect.message, std::move(bounced));
    if (!observer_.on_message) return;
    for (const auto& [id, peer] : machine_.peers().all()) {
        if (peer.who.id == effect.site)
            return observer_.on_message(*this, Direction::sent, effect.message, &peer.who);
    }
}

void Lock::carry_out(effect::Append& effect) {
    const std::string bytes = std::visit([](const auto& entry) { return encode(entry); }, effect.entry);
    const auto* renewal = std::get_if<locks::Renewal>(&effect.entry);
    const bool leaves = renewal && renewal->state == locks::LeaseState::left;
    if (renewal && renewal->state == locks::LeaseState::leased) advertise();
    link_.append(name_, bytes,
                 then([this, entry = std::move(effect.entry)] { machine_.appended(entry, now()); }),
                 then([this] { machine_.ledger_missing(); }));
    // The next site is let in meanwhile. Should it miss this entry, it meets us as a member that has gone.
    if (leaves && !link_.has_inbox()) transaction_.reset();
}

void Lock::carry_out(effect::BeginTransaction) {
    transaction_ =
        std::make_unique<LedgerTransaction>(link_, name_, intent_, std::bind_front(&Lock::on_read, this));
}

void Lock::on_read(LedgerTransaction::Contents contents) {
    if (contents.finding == LedgerTransaction::Finding::lost && contents.entries.empty()) {
        // Nothing of ours is left to take out of it, so the site can leave at once.
        transaction_.reset();
        drop_owners();
        machine_ =
            locks::LockMachine(link_.settings().who, link_.settings().terms(), Variables::apply_deltas);
        throw lost_ledger(link_.settings(), name_);
    }
    if (!link_.has_inbox() && lists_members(contents.entries)) {
        link_.make_inbox();
        link_.subscribe(name_);
        return transaction_->read_on(std::bind_front(&Lock::on_read, this));
    }
    if (const locks::Snapshot* snapshot = machine_.read_ledger(std::move(contents.entries), now())) {
        advertise();
        transaction_->replace(*snapshot, then([this] {
            intent_ = LedgerTransaction::Intent::use;
            // Without an inbox we are alone, with a command that will likely be over
            // before others could join and exchange requests. So we keep the ledger's
            // one consumer slot while it runs, and newcomers queue for that slot in the
            // broker.
            if (link_.has_inbox()) transaction_.reset();
            if (!joined_at_) joined_at_ = io::Clock::now();
            machine_.snapshot_written(now());
        }));
    } else {
        transaction_.reset();
    }
    advance();
}

void Lock::advertise() {
    if (advertised_ && io::Clock::now() - *advertised_ < link_.settings().lease / 2) return;
    advertised_ = io::Clock::now();
    link_.advertise(name_);
}

void Lock::carry_out(effect::Granted effect) {
    token_ = effect.token;
    debugged_wait_.clear();
    if (io::is_debugging()) io::debug("holding the lock {} with the token {}", io::quote(name_), token_);
    variables_in_step_ = false;
    if (current_->wait_id && !machine_.wake(*current_->wait_id)) return end_section(std::nullopt);
    current_->wait_id.reset();
    stage_ = Stage::holding;
    answer(*current_, current_->on_grant);
}

void Lock::carry_out(effect::Refused effect) {
    using Why = effect::Refused::Why;
    const Result refusal = effect.why == Why::busy ? Result::timeout : Result::no_answer;
    answer(*current_, effect.why == Why::kept_already ? Result::kept_already : refusal);
    current_.reset();
}

void Lock::carry_out(effect::Released) {
    if (!current_) return;
    if (current_->wait_id) {
        sleepers_.push_back(std::move(*current_));
    } else {
        answer(*current_, Result::done);
    }
    current_.reset();
}

void Lock::carry_out(effect::Lost effect) {
    why_lost_ = effect.why;
    announced_deadline_.reset();
    if (!current_) return;
    if (current_->wait_id) machine_.cancel_wait(*current_->wait_id);
    if (observer_.on_lost)
        answers_.emplace_back([this, owner = current_->owner] { observer_.on_lost(*this, owner); });
    answer(*current_, Result::lost);
    current_.reset();
}

void Lock::carry_out(const effect::Evicted& effect) {
    if (observer_.on_evicted) observer_.on_evicted(effect.who);
}

void Lock::carry_out(effect::Revoked& effect) {
    answers_.emplace_back(
        [done = std::exchange(on_revoked_, {}), targets = std::move(effect.targets)] { done(targets); });
}

}  // namespace warren::site
