#include "warren/amqp/publisher.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::amqp {

void Publisher::open() {
    for (; !in_flight_.empty(); in_flight_.erase(std::prev(in_flight_.end()))) {
        waiting_.push_front(std::move(in_flight_.rbegin()->second));
    }
    channel_.close();
    channel_ = connection_.open_channel([this](const ChannelError& error) { on_channel_error(error); });
    send_waiting();
}

void Publisher::publish(Outgoing message, Done done) {
    bytes_ += message.body.size();
    waiting_.push_back({std::move(message), std::move(done)});
    send_waiting();
}

void Publisher::gather(io::Duration time) {
    if (!gathering_.armed()) gathering_.start(time, [this] { send_waiting(); });
}

void Publisher::clear() {
    channel_.close();
    retry_.cancel();
    waiting_.clear();
    in_flight_.clear();
    bytes_ = 0;
}

void Publisher::send_waiting() {
    while (!waiting_.empty() && channel_.is_open() && !retry_.armed() && !gathering_.armed()) {
        const std::size_t size = waiting_.front().message.body.size();
        // Too large a message closes the channel, and the confirms still to come are lost with it.
        // So a size that is not yet proven waits for them.
        if (size > largest_confirmed_ && !in_flight_.empty()) return;
        if (size > size_limit_) {
            return retry_.start({}, [this] {
                Entry entry = std::move(waiting_.front());
                waiting_.pop_front();
                finish(std::move(entry), Result::too_large);
                send_waiting();
            });
        }
        const Outgoing& message =
            in_flight_.emplace_hint(in_flight_.end(), ++serial_, std::move(waiting_.front()))->second.message;
        waiting_.pop_front();
        channel_.publish(message.route, message.properties, message.body,
                         [this, serial = serial_](Confirm confirm) { on_confirm(serial, confirm); });
    }
}

void Publisher::on_confirm(std::uint64_t serial, Confirm confirm) {
    Entry entry = std::move(in_flight_.extract(serial).mapped());
    if (confirm == Confirm::refused) {
        if (!std::exchange(warned_of_refusal_, true)) {
            io::warn(fmt::format(
                "the broker refuses messages for {} (is the queue full, or its node down?); trying again",
                io::quote(entry.message.route.key)));
        }
        waiting_.push_back(std::move(entry));
        if (retry_.armed()) return;
        // On RabbitMQ 3.10, a channel that first met a quorum queue while its leader was dead refuses
        // until that node is back. A new one does not.
        retry_.start(backoff_.next(),
                     [this] { channel_.is_open() && in_flight_.empty() ? open() : send_waiting(); });
        return;
    }
    backoff_.reset();
    largest_confirmed_ = std::max(largest_confirmed_, entry.message.body.size());
    finish(std::move(entry), confirm == Confirm::accepted ? Result::confirmed : Result::unroutable);
    send_waiting();
}

void Publisher::on_channel_error(const ChannelError& error) {
    if (!error.size_limit()) return connection_.fail(error);
    size_limit_ = *error.size_limit();
    open();
}

void Publisher::finish(Entry entry, Result result) {
    bytes_ -= entry.message.body.size();
    entry.done(result, entry.message);
}

}  // namespace warren::amqp
