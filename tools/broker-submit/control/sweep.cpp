#include "control/sweep.h"

#include <algorithm>
#include <utility>

#include "warren/task/queues.h"

namespace warren::submit {
namespace {

using Published = amqp::Publisher::Result;

constexpr std::uint32_t sweep_prefetch = 256;
constexpr io::Duration sweep_period = std::chrono::milliseconds(20);
// A queue with a single active consumer gives us nothing.
constexpr io::Duration sweep_patience = std::chrono::seconds(5);

}  // namespace

Sweep::Sweep(io::Loop& loop, amqp::Connection& connection, const amqp::QueueInfo& queue, Handlers handlers)
    : queue_(queue),
      handlers_(std::move(handlers)),
      publisher_(loop, connection, amqp::Publisher::Destination::several),
      channel_(connection.open_channel([this](const amqp::ChannelError& error) { end(error.text); })),
      prefetch_(static_cast<std::uint16_t>(std::clamp(queue.messages, 1U, sweep_prefetch))),
      timer_(loop) {
    publisher_.on_forbidden = [this](const amqp::ChannelError& error) { end(error.text); };
    publisher_.open();
    consumer_ = channel_.consume({.queue = queue_.name,
                                  .prefetch = prefetch_,
                                  .on_delivery = [this](amqp::Delivery& delivery) { on_task(delivery); }});
    watch();
}

void Sweep::on_task(amqp::Delivery& delivery) {
    last_progress_ = io::Clock::now();
    if (++taken_ + prefetch_ <= queue_.messages) return settle(delivery);
    last_tasks_.push_back(std::move(delivery));
    // A submitter sends more as these results come, and may never stop.
    if (taken_ >= queue_.messages) stop_taking();
}

void Sweep::settle(const amqp::Delivery& delivery) {
    const amqp::DeliveryTag tag = delivery.tag;
    if (task::is_probe(delivery)) return channel_.ack(tag);
    const std::optional<task::Task> task = task::task_in(delivery);
    if (handlers_.judge(task) == Fate::stays) {
        // If the copy is refused, the task goes back when the channel closes.
        return publisher_.publish(task::copy_of(delivery, queue_.name),
                                  [this, tag](Published published, const amqp::Outgoing&) {
                                      last_progress_ = io::Clock::now();
                                      if (published == Published::confirmed) channel_.ack(tag);
                                      end_if_settled();
                                  });
    }
    const std::string queue = task ? task->reply.result : "";
    if (queue.empty() || queue.size() > amqp::max_name_bytes || task->id.size() > amqp::max_name_bytes ||
        deaf_.contains(queue))
        return remove(tag);
    publisher_.publish(task::message_for(queue, task->id, task::encode(handlers_.result_for(*task))),
                       [this, queue, tag](Published published, const amqp::Outgoing&) {
                           last_progress_ = io::Clock::now();
                           if (published != Published::confirmed) deaf_.insert(queue);
                           remove(tag);
                           end_if_settled();
                       });
}

void Sweep::remove(amqp::DeliveryTag tag) {
    ++removed_;
    channel_.ack(tag);
}

void Sweep::watch() {
    if (io::Clock::now() - last_progress_ > sweep_patience)
        return end("the broker has handed out or confirmed nothing for " +
                   io::format_duration(sweep_patience));
    timer_.start(sweep_period, [this] { watch(); });
    if (stage_ != Stage::taking) return;
    channel_.inspect_queue(queue_.name, [this](const amqp::QueueInfo& queue) {
        if (queue.messages == 0) stop_taking();
    });
}

void Sweep::stop_taking() {
    if (stage_ != Stage::taking) return;
    stage_ = Stage::cancelling;
    channel_.cancel(consumer_, [this] {
        for (const amqp::Delivery& delivery : std::exchange(last_tasks_, {})) settle(delivery);
        stage_ = Stage::settling;
        end_if_settled();
    });
}

void Sweep::end_if_settled() {
    if (stage_ == Stage::settling && publisher_.messages() == 0) end({});
}

void Sweep::end(std::string trouble) {
    if (std::exchange(stage_, Stage::over) == Stage::over) return;
    if (!trouble.empty()) publisher_.clear();
    channel_.flush_acks();
    channel_.close();
    // After trouble, the broker needs a moment to take back those that we held.
    const io::Duration pause = trouble.empty() ? io::Duration() : sweep_period * 10;
    timer_.start(pause,
                 [done = handlers_.done, tally = Tally{removed_, std::move(trouble)}] { done(tally); });
}

}  // namespace warren::submit
