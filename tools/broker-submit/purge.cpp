#include "purge.h"

#include <utility>

#include "warren/io/base/text.h"
#include "warren/task/protocol.h"
#include "warren/task/queues.h"

namespace warren::submit {
namespace {

constexpr std::uint16_t purge_prefetch = 256;
constexpr io::Duration purge_period = std::chrono::milliseconds(20);
// A queue with a single active consumer gives us nothing.
constexpr io::Duration purge_patience = std::chrono::seconds(5);

}  // namespace

Purge::Purge(io::Loop& loop, amqp::Connection& connection, const amqp::QueueInfo& queue,
             amqp::Channel::OnCount done)
    : connection_(connection),
      queue_(queue),
      done_(std::move(done)),
      publisher_(loop, connection, amqp::Publisher::Destination::several),
      channel_(connection.open_channel([this](const amqp::ChannelError&) { purge_rest(); })),
      timer_(loop) {
    publisher_.on_forbidden = [this](const amqp::ChannelError&) { purge_rest(); };
    publisher_.open();
    consumer_ =
        channel_.consume({.queue = queue_.name,
                          .prefetch = purge_prefetch,
                          .on_delivery = [this](const amqp::Delivery& delivery) { on_task(delivery); }});
    watch();
}

void Purge::on_task(const amqp::Delivery& delivery) {
    last_progress_ = io::Clock::now();
    // A submitter sends more as these results come, and may never stop.
    if (++taken_ >= queue_.messages) stop_taking();
    std::optional<task::Task> task = task::decode_task(delivery.body);
    const std::string queue = task ? task->reply.result : "";
    if (queue.empty() || queue.size() > amqp::max_name_bytes || task->id.size() > amqp::max_name_bytes ||
        deaf_.contains(queue))
        return channel_.ack(delivery.tag);
    // Past any --retries, also for a submitter of the first release.
    task->ticket.round = UINT32_MAX;
    const task::Result result{
        .verdict = task::Verdict::error,
        .reason = std::string(task::dropped_reason) + "purged from the queue " + io::quote(queue_.name),
        .id = task->id,
        .ticket = task->ticket,
        .was_dropped = true};
    publisher_.publish(
        task::message_for(queue, task->id, task::encode(result)),
        [this, queue, tag = delivery.tag](amqp::Publisher::Result published, const amqp::Outgoing&) {
            last_progress_ = io::Clock::now();
            if (published != amqp::Publisher::Result::confirmed) deaf_.insert(queue);
            channel_.ack(tag);
            end_if_answered();
        });
}

void Purge::watch() {
    if (io::Clock::now() - last_progress_ > purge_patience) return purge_rest();
    timer_.start(purge_period, [this] { watch(); });
    if (stage_ != Stage::taking) return;
    channel_.inspect_queue(queue_.name, [this](const amqp::QueueInfo& queue) {
        if (queue.messages == 0) stop_taking();
    });
}

void Purge::stop_taking() {
    if (stage_ != Stage::taking) return;
    stage_ = Stage::cancelling;
    channel_.cancel(consumer_, [this] {
        stage_ = Stage::answering;
        end_if_answered();
    });
}

void Purge::end_if_answered() {
    if (stage_ != Stage::answering || publisher_.messages() > 0) return;
    channel_.flush_acks();
    channel_.close();
    timer_.start({}, [done = done_, taken = taken_] { done(taken); });
}

void Purge::purge_rest() {
    if (std::exchange(stage_, Stage::purging) == Stage::purging) return;
    timer_.cancel();
    // Those that we hold must not come back after the purge.
    const auto answered = static_cast<std::uint32_t>(taken_ - publisher_.messages());
    publisher_.clear();
    channel_.flush_acks();
    channel_.close();
    timer_.start(purge_period * 10, [this, answered] {
        connection_.open_channel().purge_queue(
            queue_.name, [done = done_, answered](std::uint32_t rest) { done(answered + rest); });
    });
}

}  // namespace warren::submit
