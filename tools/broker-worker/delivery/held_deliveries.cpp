#include "delivery/held_deliveries.h"

#include <algorithm>
#include <utility>

#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::worker {
namespace {

// These stay on queued tasks, so later releases must read them.
constexpr const char* attempts_header = "warren-attempts";
constexpr const char* alone_header = "warren-alone";
constexpr const char* job_header = "warren-job";

// An expiring queue drops what it holds, so these are far longer than dead-lettering can take. The
// second is for a cluster where that may wait for a dead node; see holding_queue_recovery.h.
constexpr std::chrono::milliseconds unused_life = std::chrono::days(1);
constexpr std::chrono::milliseconds stranded_life = std::chrono::days(30);
// RabbitMQ 4.3 counts no failed delivery when our node dies or we time out, so such a copy must expire
// back to the work queue. A copy that we hold never expires.
constexpr std::int64_t unheld_copy_ms = 60'000;
constexpr int checks_per_renewal = 4;
// Most orphans are done or handed back sooner.
constexpr io::Duration orphan_timeout = std::chrono::milliseconds(300);

std::optional<Attempts> attempts_written_on(const amqp::Table& headers) {
    const auto started = amqp::field<std::int64_t>(headers, attempts_header);
    if (!started || *started <= 0) return std::nullopt;
    return Attempts{
        static_cast<std::uint32_t>(std::min<std::int64_t>(*started, INT32_MAX)),
        amqp::field<bool>(headers, alone_header).value_or(false) ? Isolation::alone : Isolation::shared};
}

}  // namespace

HeldDeliveries::HeldDeliveries(io::Loop& loop, amqp::Connection& connection, amqp::Publisher& publisher,
                               Consumers& consumers, io::Duration renew, WorkQueues work_queues,
                               io::Callback on_change)
    : loop_(loop),
      connection_(connection),
      publisher_(publisher),
      consumers_(consumers),
      renew_(renew),
      work_queues_(work_queues),
      on_change_(std::move(on_change)),
      renewal_(loop) {}

void HeldDeliveries::open(amqp::Channel channel) {
    channel_ = std::move(channel);
}

std::vector<LostDeliveries> HeldDeliveries::abandon() {
    std::vector<LostDeliveries> queues;
    for (const auto& [work_queue, holding] : holding_queues_) {
        // One that the broker was still making is empty, and may never get a leader.
        if (!holding.is_settled && !holding.settling.armed()) continue;
        LostDeliveries& queue = queues.emplace_back(LostDeliveries{holding.name});
        for (const auto& [job, held] : held_) {
            if (held.queue == work_queue && held.copies > 0)
                queue.copies.push_back(copy_of(held, work_queue));
        }
    }
    LostDeliveries& orphans = queues.emplace_back();
    for (const auto& [job, held] : held_) {
        if (is_orphan(held)) orphans.copies.push_back(copy_of(held, held.queue));
    }
    held_.clear();
    // The broker may think that our old consumer lives, and would share the copies with it.
    holding_queues_.clear();
    return queues;
}

void HeldDeliveries::close() {
    if (!held_.empty()) return;
    for (const auto& [work_queue, holding] : holding_queues_) {
        if (holding.is_settled) channel_.delete_queue(holding.name);
    }
}

bool HeldDeliveries::is_settling() const {
    return std::any_of(holding_queues_.begin(), holding_queues_.end(),
                       [](const auto& each) { return !each.second.is_settled; });
}

JobId HeldDeliveries::take(const std::string& queue, amqp::Delivery delivery, ConsumerId consumer) {
    const Attempts before =
        attempts_before(attempts_written_on(delivery.properties.headers), delivery.redelivered);
    const JobId job{++last_job_};
    held_.emplace_hint(held_.end(), job,
                       Held{queue, std::move(delivery), consumer, before, io::Clock::now()});
    if (!renewal_.armed()) await_renewal();
    return job;
}

void HeldDeliveries::record(JobId job, Attempts attempts, io::Callback done) {
    Held& held = held_.at(job);
    held.attempts = attempts;
    held.on_written = std::move(done);
    send_copy(job, held);
}

void HeldDeliveries::return_credit(JobId job) {
    Held& held = held_.at(job);
    if (std::exchange(held.uses_credit, false)) consumers_.return_credit(held.consumer);
}

void HeldDeliveries::release(JobId job) {
    if (const auto released = held_.extract(job)) channel_.ack(released.mapped().delivery.tag);
}

void HeldDeliveries::hand_back(JobId job, Attempts attempts) {
    Held& held = held_.at(job);
    held.attempts = attempts;
    held.on_written = nullptr;
    return_credit(job);
    publisher_.publish(copy_of(held, held.queue),
                       [this, job](amqp::Publisher::Result published, const amqp::Outgoing& copy) {
                           if (published != amqp::Publisher::Result::confirmed)
                               return connection_.restart("cannot hand a task back to " + copy.route.key);
                           release(job);
                           on_change_();
                       });
}

amqp::Outgoing HeldDeliveries::copy_of(const Held& held, const std::string& queue) {
    amqp::Outgoing copy{amqp::Route::to_queue(queue), held.delivery.properties, held.delivery.body};
    copy.properties.persistence = amqp::Persistence::persistent;
    copy.properties.expiration.clear();
    amqp::Table& headers = copy.properties.headers;
    std::erase_if(headers, [](const auto& header) {
        return header.first.starts_with("x-") || header.first == job_header;
    });
    headers[attempts_header] = std::int64_t{held.attempts.started};
    headers[alone_header] = held.attempts.isolation == Isolation::alone;
    return copy;
}

HeldDeliveries::HoldingQueue& HeldDeliveries::holding_queue(const std::string& work_queue) {
    HoldingQueue& holding = holding_queues_.try_emplace(work_queue, loop_).first->second;
    if (!holding.name.empty()) return holding;
    holding.name = "warren.hold." + io::random_hex(12);
    const auto settled = [this, &holding] {
        holding.is_settled = true;
        for (const JobId job : std::exchange(holding.waiting, {})) publish_copy(job, holding.name);
        on_change_();
    };
    const bool may_strand =
        work_queues_ == WorkQueues::maybe_replicated && may_strand_dead_letters(connection_.version());
    // Only a quorum queue waits for a confirm when it dead-letters.
    channel_.declare_queue(
        {.name = holding.name,
         .type = amqp::QueueType::quorum,
         .arguments = {{"x-delivery-limit", std::int64_t{0}},
                       {"x-dead-letter-exchange", std::string()},
                       {"x-dead-letter-routing-key", work_queue},
                       {"x-dead-letter-strategy", std::string("at-least-once")},
                       {"x-overflow", std::string("reject-publish")},
                       {"x-message-ttl", unheld_copy_ms},
                       {"x-expires", (may_strand ? stranded_life : unused_life).count()}}},
        [&holding, settled](const amqp::QueueInfo&) { holding.settling.start(settling_time, settled); });
    channel_.consume(
        {.queue = holding.name, .on_delivery = [this](const amqp::Delivery& copy) { on_copy(copy); }});
    return holding;
}

void HeldDeliveries::send_copy(JobId job, Held& held) {
    ++held.copies_sent;
    HoldingQueue& holding = holding_queue(held.queue);
    if (holding.is_settled) return publish_copy(job, holding.name);
    holding.waiting.push_back(job);
}

void HeldDeliveries::publish_copy(JobId job, const std::string& queue) {
    const auto found = held_.find(job);
    if (found == held_.end()) return;
    amqp::Outgoing copy = copy_of(found->second, queue);
    copy.properties.headers[job_header] = static_cast<std::int64_t>(job);
    channel_.publish(copy.route, copy.properties, copy.body,
                     amqp::confirm_or_restart(connection_, "it refused to hold a task"));
}

// A quorum queue delivers only what it has stored, so the copy is safe by now.
void HeldDeliveries::on_copy(const amqp::Delivery& copy) {
    const auto found =
        held_.find(JobId{amqp::field<std::int64_t>(copy.properties.headers, job_header).value_or(0)});
    if (found == held_.end()) return channel_.ack(copy.tag);
    Held& held = found->second;
    channel_.ack(std::exchange(held.delivery.tag, copy.tag));
    return_credit(found->first);
    held.since = io::Clock::now();
    if (++held.copies == held.copies_sent && held.on_written) std::exchange(held.on_written, nullptr)();
    on_change_();
}

void HeldDeliveries::renew_old() {
    const io::Duration period = renew_ / checks_per_renewal;
    for (auto& [job, held] : held_) {
        const io::Duration age = io::Clock::now() - held.since;
        // Early, so that it has settled when it is needed.
        if (age >= period / 2) holding_queue(held.queue);
        const bool is_due = age >= renew_ - period || (age >= orphan_timeout && is_orphan(held));
        if (is_due && held.copies == held.copies_sent) send_copy(job, held);
    }
    if (!held_.empty()) await_renewal();
}

void HeldDeliveries::await_renewal() {
    const io::Duration period = renew_ / checks_per_renewal;
    renewal_.start(work_queues_ == WorkQueues::on_one_node ? period : std::min(period, orphan_timeout),
                   [this] { renew_old(); });
}

bool HeldDeliveries::is_orphan(const Held& held) const {
    return work_queues_ == WorkQueues::maybe_replicated && held.copies == 0 &&
           !consumers_.is_active(held.consumer);
}

}  // namespace warren::worker
