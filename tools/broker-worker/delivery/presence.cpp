#include "delivery/presence.h"

#include "warren/task/queues.h"

namespace warren::worker {

void Presence::open() {
    close();
    const auto try_later = [this] { retry_.start(std::chrono::seconds(5), [this] { open(); }); };
    channel_ = connection_.open_channel([try_later](const amqp::ChannelError&) { try_later(); });
    for (const std::string& queue : queues_) {
        const amqp::QueueSpec presence = task::presence_queue(queue);
        channel_.declare_queue(presence);
        channel_.consume({.queue = presence.name,
                          .acks = amqp::Consumer::Acks::none,
                          .on_delivery =
                              [this, &queue](const amqp::Delivery& question) {
                                  answer(queue, question.properties.reply_to);
                              },
                          .on_cancelled = try_later});
    }
}

void Presence::close() {
    retry_.cancel();
    channel_.close();
}

void Presence::answer(const std::string& queue, const std::string& asker) {
    // After the deliveries that are under way: the asker has not counted those in the queue.
    consumers_.check_queues([this, &queue, asker](bool) {
        task::WorkerReport report = report_();
        report.consumes = consumers_.consumes(queue);
        channel_.publish({.key = asker}, {}, task::encode(report));
    });
}

}  // namespace warren::worker
