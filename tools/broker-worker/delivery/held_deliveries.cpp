#include "delivery/held_deliveries.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "delivery/task_copy.h"
#include "warren/algo/match.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/task/queues.h"

namespace warren::worker {
namespace {

using namespace std::chrono_literals;

// A copy costs a write, and a shorter task loses little by starting again.
constexpr io::Duration hold_after = 3s;
// Most orphans are done or handed back sooner.
constexpr io::Duration orphan_timeout = 300ms;
constexpr io::Duration review_period = 250ms;
// Longer than a roll call.
constexpr io::Duration hand_back_memory = 6s;
constexpr io::Duration longest_removal = 2s;
constexpr std::size_t most_held_in_memory = std::size_t{8} << 20U;
constexpr std::size_t most_returning_bytes = std::size_t{4} << 20U;

}  // namespace

HeldDeliveries::HeldDeliveries(io::Loop& loop, const amqp::BrokerOptions& broker,
                               amqp::Connection& connection, Consumers& consumers, io::Guard& guard,
                               HoldingQueue::Settings settings, Handlers handlers)
    : loop_(loop),
      broker_(broker),
      connection_(connection),
      consumers_(consumers),
      guard_(guard),
      settings_(std::move(settings)),
      handlers_(std::move(handlers)),
      hand_backs_(loop, connection),
      orphans_back_(loop, connection),
      spool_("waiting tasks", most_held_in_memory),
      review_(loop) {}

amqp::Outgoing HeldDeliveries::Held::copy_for(const std::string& destination) const {
    amqp::Outgoing copy = copy_of(delivery, destination, attempts);
    copy.body = body.read();
    return copy;
}

void HeldDeliveries::open(amqp::Channel channel) {
    channel_ = std::move(channel);
    hand_backs_.open();
    orphans_back_.open();
    for (auto next = holding_queues_.begin(); next != holding_queues_.end();) {
        auto& [work_queue, holding] = *next++;
        holding.has_leases_left() ? holding.open() : retire(std::string(work_queue));
    }
}

// It may have no leader, and then our connection would pay for asking.
void HeldDeliveries::retire(const std::string& work_queue) {
    const HoldingQueueContents contents = holding_queues_.at(work_queue).contents();
    holding_queues_.erase(work_queue);
    std::erase_if(held_, [&](const auto& each) { return each.second.queue == work_queue; });
    // Leases that have run out are the broker's to move, and their queue is left to expire.
    if (contents.jobs.empty()) {
        removals_.try_emplace(contents.name, loop_, broker_, contents, [this, name = contents.name] {
            removals_.erase(name);
            tell_guard();
        });
    }
    tell_guard();
}

std::vector<JobId> HeldDeliveries::on_lost() {
    hand_backs_.clear();
    to_hand_back_.clear();
    for (auto& [work_queue, holding] : holding_queues_) holding.on_lost();
    std::vector<JobId> leased;
    for (auto next = held_.begin(); next != held_.end();) {
        auto& [job, held] = *next++;
        held.on_stored = nullptr;
        if (held.stage == Held::Stage::leased) {
            leased.push_back(job);
            continue;
        }
        if (is_orphan(held))
            orphans_.push_back({held.queue, held.delivery, std::move(held.body), {}, {}, held.attempts});
        release(JobId(job));
    }
    publish_orphans();
    return leased;
}

void HeldDeliveries::publish_orphans() {
    for (; !orphans_.empty() && orphans_back_.bytes() < most_returning_bytes; orphans_.pop_front()) {
        orphans_back_.publish(orphans_.front().copy_for(orphans_.front().queue), [this](auto, const auto&) {
            publish_orphans();
            handlers_.on_change();
        });
    }
}

void HeldDeliveries::close(const io::Callback& done) {
    const bool can_remove = held_.empty() && connection_.is_open() && !connection_.is_blocked();
    if (!can_remove || holding_queues_.empty()) return done();
    review_.start(longest_removal, done);
    const auto left = std::make_shared<std::size_t>(holding_queues_.size());
    for (auto& [work_queue, holding] : holding_queues_) {
        holding.remove([this, left, done] {
            if (--*left > 0) return;
            review_.start({}, [this, done] {
                holding_queues_.clear();
                tell_guard();
                done();
            });
        });
    }
}

bool HeldDeliveries::is_settling() const {
    return std::any_of(holding_queues_.begin(), holding_queues_.end(),
                       [](const auto& each) { return each.second.is_settling(); });
}

std::vector<task::Key> HeldDeliveries::keys() const {
    std::vector<task::Key> keys;
    for (const auto& [job, held] : held_) keys.push_back(held.key);
    for (const auto& [when, key] : handed_back_) {
        if (io::Clock::now() - when < hand_back_memory) keys.push_back(key);
    }
    return keys;
}

JobId HeldDeliveries::take(const std::string& queue, amqp::Delivery delivery, ConsumerId consumer,
                           task::Key key) {
    const Attempts before = attempts_behind(delivery);
    const JobId job{++last_job_};
    io::Spool::Item body = spool(std::exchange(delivery.body, {}));
    held_.emplace_hint(
        held_.end(), job,
        Held{queue, std::move(delivery), std::move(body), consumer, key, before, io::Clock::now()});
    if (!review_.armed())
        review_.start(std::min(review_period, settings_.leases.renew), [this] { hold_old(); });
    return job;
}

io::Spool::Item HeldDeliveries::spool(std::string body) {
    io::Spool::Item item = spool_.put(std::move(body));
    if (spool_.failure() && !std::exchange(has_warned_of_spool_, true))
        io::warn(fmt::format("{}; they stay in memory instead", spool_.failure()->what()));
    return item;
}

bool HeldDeliveries::is_on_disk(JobId job) const {
    const auto found = held_.find(job);
    return found != held_.end() && found->second.body.is_on_disk();
}

std::optional<std::string> HeldDeliveries::body(JobId job) const {
    const auto found = held_.find(job);
    return found == held_.end() ? std::nullopt : std::optional(found->second.body.read());
}

void HeldDeliveries::record(JobId job, Attempts attempts, io::Callback done) {
    Held& held = held_.at(job);
    held.attempts = attempts;
    held.on_stored = std::move(done);
    store(job, held);
    if (holding_queue(held.queue).is_unavailable()) confirm_stored(job);
}

void HeldDeliveries::begin_next_round(JobId job, const task::Result& failure) {
    const auto found = held_.find(job);
    if (found == held_.end()) return;
    const std::string body = std::exchange(found->second.body, {}).take();
    found->second.body = spool(task::in_next_round(body, failure));
    found->second.attempts = {};
}

void HeldDeliveries::return_credit(JobId job) {
    const auto found = held_.find(job);
    if (found != held_.end() && std::exchange(found->second.uses_credit, false))
        consumers_.return_credit(found->second.consumer);
}

void HeldDeliveries::step_aside(JobId job) {
    const auto found = held_.find(job);
    if (found != held_.end() && found->second.stage != Held::Stage::leased)
        consumers_.replace(found->second.consumer);
}

void HeldDeliveries::release(JobId job) {
    const auto released = held_.extract(job);
    if (!released) return;
    const Held& held = released.mapped();
    if (held.stage != Held::Stage::leased) channel_.ack(held.delivery.tag);
    if (held.stage != Held::Stage::delivered) holding_queues_.at(held.queue).release(job);
}

void HeldDeliveries::hand_back(JobId job, Attempts attempts) {
    const auto found = held_.find(job);
    if (found == held_.end()) return;
    Held& held = found->second;
    held.attempts = attempts;
    held.on_stored = nullptr;
    held.is_returning = true;
    return_credit(job);
    held.stage == Held::Stage::leased ? holding_queues_.at(held.queue).give_back(job) : publish_back(job);
}

// A broker under an alarm keeps what we publish unread, and would add it to the queue after we have left
// and it has taken the deliveries back. So an empty message goes ahead, to see that it reads.
void HeldDeliveries::publish_back(JobId job) {
    to_hand_back_.push_back(job);
    if (to_hand_back_.size() > 1) return;
    hand_backs_.publish({}, [this](amqp::Publisher::Result, const amqp::Outgoing&) {
        for (const JobId each : std::exchange(to_hand_back_, {})) {
            // The message that it stops at may still get through.
            if (connection_.is_blocked() || hand_backs_.bytes() >= most_returning_bytes) {
                publish_back(each);
                continue;
            }
            const auto found = held_.find(each);
            if (found == held_.end()) continue;
            const Held& held = found->second;
            hand_backs_.publish(
                held.copy_for(held.queue),
                [this, each, key = held.key](amqp::Publisher::Result published, const amqp::Outgoing& copy) {
                    if (published != amqp::Publisher::Result::confirmed)
                        return connection_.restart("cannot hand a task back to " + copy.route.key);
                    const io::Instant now = io::Clock::now();
                    while (!handed_back_.empty() && now - handed_back_.front().first > hand_back_memory)
                        handed_back_.pop_front();
                    handed_back_.emplace_back(now, key);
                    release(each);
                    handlers_.on_change();
                });
        }
    });
}

HoldingQueue& HeldDeliveries::holding_queue(const std::string& work_queue) {
    if (const auto found = holding_queues_.find(work_queue); found != holding_queues_.end())
        return found->second;
    HoldingQueue::Handlers handlers{
        .copy_of = [this](JobId job, const std::string& queue) { return held_.at(job).copy_for(queue); },
        .on_effect = [this](const lease::Effect& effect) { on_effect(effect); },
        .on_contents = [this] { tell_guard(); },
        .on_unavailable =
            [this, work_queue] {
                for (const auto& [job, held] : held_) {
                    if (held.queue == work_queue) confirm_stored(job);
                }
                handlers_.on_change();
            }};
    HoldingQueue& holding =
        holding_queues_
            .try_emplace(work_queue, loop_, connection_, settings_, work_queue, std::move(handlers))
            .first->second;
    holding.open();
    return holding;
}

void HeldDeliveries::store(JobId job, Held& held) {
    if (held.stage == Held::Stage::delivered) {
        held.stage = Held::Stage::storing;
        if (const std::optional<task::Task> task = task::decode_task(held.body.read())) {
            held.notice_queue = task::notice_queue_beside(task->reply.result);
            held.submission = task->submission;
        }
    }
    holding_queue(held.queue).store(job);
}

void HeldDeliveries::on_effect(const lease::Effect& effect) {
    const auto warn = [this](lease::Broken broken) {
        const std::string& label = held_.at(broken.job).delivery.properties.correlation_id;
        io::warn(
            fmt::format("the broker gave up the task {} before its lease had run out, so it may run twice; "
                        "exempt warren.hold.* from policies with message-ttl, expires or delivery-limit",
                        io::quote(task::id_with_requirements(label).value_or(label))));
    };
    std::visit(algo::Match{[this](lease::Deadline deadline) {
                               on_deadline(deadline.job, held_.at(deadline.job), io::Instant(deadline.until));
                           },
                           [this](lease::Stored stored) { confirm_stored(stored.job); },
                           [this](lease::Return back) { publish_back(back.job); },
                           [this](lease::Moved moved) { held_.erase(moved.job); }, warn, [](const auto&) {}},
               effect);
    handlers_.on_change();
}

void HeldDeliveries::on_deadline(JobId job, Held& held, io::Instant deadline) {
    holding_queues_.at(held.queue).notify(held.notice_queue, held.submission);
    held.deadline = deadline;
    if (std::exchange(held.stage, Held::Stage::leased) != Held::Stage::leased) {
        channel_.ack(held.delivery.tag);
        channel_.flush_acks();
        return_credit(job);
        if (held.is_returning) holding_queues_.at(held.queue).note_returning(job);
    }
    handlers_.on_deadline(job, deadline);
}

// After a round trip, so that a task which kills us at once finds the older delivery acknowledged.
void HeldDeliveries::confirm_stored(JobId job) {
    if (!held_.at(job).on_stored) return;
    channel_.inspect_queue(held_.at(job).queue, [this, job](const amqp::QueueInfo&) {
        const auto found = held_.find(job);
        if (found != held_.end() && found->second.on_stored)
            std::exchange(found->second.on_stored, nullptr)();
    });
}

void HeldDeliveries::tell_guard() {
    std::vector<HoldingQueueContents> queues;
    queues.reserve(holding_queues_.size() + removals_.size());
    for (const auto& [work_queue, holding] : holding_queues_) queues.push_back(holding.contents());
    for (const auto& [name, removal] : removals_) queues.push_back(removal.contents());
    guard_.set_note(note_of(queues));
    handlers_.on_change();
}

void HeldDeliveries::hold_old() {
    const io::Duration due = std::min(hold_after, settings_.leases.renew);
    for (auto& [job, held] : held_) {
        // Those on disk go back at the broker's pace, and copies of them all would not fit in memory.
        if (held.stage != Held::Stage::delivered || (held.is_returning && held.body.is_on_disk())) continue;
        const io::Duration age = io::Clock::now() - held.since;
        // Early, so that it has settled when it is needed.
        if (age >= due - settling_time) holding_queue(held.queue);
        if (age >= due || (age >= orphan_timeout && is_orphan(held))) store(job, held);
    }
    if (!held_.empty()) review_.start(std::min(review_period, due), [this] { hold_old(); });
}

bool HeldDeliveries::is_orphan(const Held& held) const {
    return settings_.work_queues == WorkQueues::maybe_replicated && held.stage != Held::Stage::leased &&
           !consumers_.is_active(held.consumer);
}

}  // namespace warren::worker
