#include "warren/amqp/publisher.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::amqp {

using namespace std::chrono_literals;

Publisher::Publisher(io::Loop& loop, Connection& connection, Destination destination)
    : connection_(connection),
      destination_(destination),
      retry_(loop, 50ms, destination == Destination::ours ? 2s : 250ms),
      pause_(loop),
      gathering_(loop) {}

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
    pause_.cancel();
    waiting_.clear();
    in_flight_.clear();
    bytes_ = 0;
}

void Publisher::send_waiting() {
    while (!waiting_.empty() && channel_.is_open() && !retry_.pending() && !pause_.armed() &&
           !gathering_.armed()) {
        const std::size_t size = waiting_.front().message.body.size();
        // Too large a message closes the channel, and the confirms still to come are lost with it.
        // So a size that is not yet proven waits for them.
        if (size > largest_confirmed_ && !in_flight_.empty()) return;
        if (size > size_limit_) {
            return pause_.start({}, [this] {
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
    if (confirm == Confirm::refused) return on_refused(std::move(entry));
    retry_.reset();
    largest_confirmed_ = std::max(largest_confirmed_, entry.message.body.size());
    finish(std::move(entry), confirm == Confirm::accepted ? Result::confirmed : Result::unroutable);
    send_waiting();
}

void Publisher::on_refused(Entry entry) {
    const Route& route = entry.message.route;
    if (destination_ == Destination::ours && !std::exchange(has_warned_, true)) {
        io::warn(fmt::format(
            "the broker refuses messages for {} (is the queue full, or its node down?); trying again",
            io::quote(route.exchange.empty() ? route.key : route.exchange)));
    }
    // On RabbitMQ 3.10, a channel that first met a quorum queue while its leader was dead refuses until
    // that node is back. A new one does not.
    retry_.schedule([this] { channel_.is_open() && in_flight_.empty() ? open() : send_waiting(); });
    if (destination_ == Destination::several) return finish(std::move(entry), Result::refused);
    if (!entry.first_refusal) entry.first_refusal = io::Clock::now();
    if (destination_ == Destination::foreign && io::Clock::now() - *entry.first_refusal >= patience)
        return finish(std::move(entry), Result::refused);
    waiting_.push_back(std::move(entry));
}

void Publisher::on_channel_error(const ChannelError& error) {
    if (const auto limit = error.size_limit()) {
        size_limit_ = *limit;
        return open();
    }
    const bool is_forbidden = error.code == ChannelError::Code::access_refused && on_forbidden;
    if (destination_ != Destination::foreign && !is_forbidden) return connection_.fail(error);
    if (is_forbidden) on_forbidden(error);
    // A message gets a second channel: it may have shared the fate of an earlier one, which was sent
    // before the exchange was made again.
    std::vector<Entry> abandoned;
    for (auto& [serial, entry] : std::exchange(in_flight_, {})) {
        if (std::exchange(entry.has_lost_channel, true)) {
            abandoned.push_back(std::move(entry));
        } else {
            in_flight_.emplace(serial, std::move(entry));
        }
    }
    open();
    const bool may_mend = destination_ == Destination::foreign && !error.is_missing_exchange();
    for (Entry& entry : abandoned) finish(std::move(entry), may_mend ? Result::refused : Result::abandoned);
}

void Publisher::finish(Entry entry, Result result) {
    bytes_ -= entry.message.body.size();
    entry.done(result, entry.message);
}

Channel::OnConfirm confirm_or_restart(Connection& connection, std::string why, io::Callback done) {
    return [&connection, why = std::move(why), done = std::move(done)](Confirm confirm) {
        if (confirm != Confirm::accepted) return connection.restart(why);
        if (done) done();
    };
}

}  // namespace warren::amqp
