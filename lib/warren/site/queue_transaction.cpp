#include "warren/site/queue_transaction.h"

#include <fmt/core.h>

#include <limits>

#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::site {
namespace {

constexpr const char* marker_type = "marker";
constexpr const char* replacement_type = "roll";
constexpr io::Duration longest_queue_start = std::chrono::seconds(3);
/// After `long_wait`. A site that connects again loses its place among those that wait for a turn.
constexpr io::Duration patience_with_a_node = std::chrono::seconds(10);
/// By then RabbitMQ has saved a new quorum queue's name of its own accord.
constexpr io::Duration quorum_queue_settle_time = std::chrono::milliseconds(1500);

amqp::Properties marker(std::string id) {
    return {.message_id = std::move(id), .type = marker_type, .expiration = "600000"};
}

}  // namespace

QueueTransaction::QueueTransaction(BrokerLink& link, amqp::QueueSpec queue, OnRead on_read)
    : link_(link),
      queue_(std::move(queue)),
      on_read_(std::move(on_read)),
      blank_marker_(link.loop(), std::chrono::seconds(2), std::chrono::seconds(30)),
      queue_start_(link.loop(), std::chrono::milliseconds(10), std::chrono::milliseconds(200)),
      settle_timer_(link.loop()),
      long_wait_(link.loop()),
      second_marker_(link.loop(),
                     [this] {
                         if (phase_ == Phase::reading && last_marker_ == 0) send_marker();
                     }),
      id_(io::random_hex(8)) {}

QueueTransaction::~QueueTransaction() {
    // We may have read the marker that a queued site sent to learn of its turn. Our own marker stays in
    // the queue unless we replace it, so that site still gets a delivery.
    for (const amqp::DeliveryTag tag : old_markers_) channel_.ack(tag);
    // Closing gives the messages back and wakes the next consumer in one step; a cancel would not.
    channel_.close();
    scratch_channel_.close();
}

void QueueTransaction::begin(Missing on_missing, const std::string& exchange) {
    channel_ = link_.connection().open_channel(
        [this, on_missing = std::move(on_missing)](const amqp::ChannelError& error) {
            blank_marker_.cancel();
            long_wait_.cancel();
            const bool is_missing =
                phase_ == Phase::queueing && (error.is_missing_queue() || error.is_missing_exchange());
            is_missing&& on_missing ? on_missing(error) : link_.connection().fail(error);
        });
    if (!exchange.empty()) channel_.inspect_exchange(exchange, {});
    channel_.consume({.queue = queue_.name,
                      .prefetch = std::numeric_limits<std::uint16_t>::max(),
                      .on_delivery = [this](amqp::Delivery& delivery) { on_delivery(delivery); }});
    link_.channel().publish({"", queue_.name}, marker(marker_id(0)), {});
    long_wait_.start(long_wait, [this] {
        link_.say_waiting(
            fmt::format("a turn at the queue {}: a site that reads it is slow or frozen, or it has no leader",
                        io::quote(queue_.name)));
        if (link_.connection().has_several_nodes()) try_another_node_later();
    });
    blank_marker_.schedule([this] { send_blank_marker(); });
}

// A node delivers from its own replica. If it has lost that, as by a crash just when the queue was made, our
// turn comes unseen, and keeps all others out.
void QueueTransaction::try_another_node_later() {
    long_wait_.start(patience_with_a_node, [this] {
        if (link_.connection().is_blocked()) return try_another_node_later();
        link_.connection().restart(
            fmt::format("it delivers nothing from {} (has it lost its replica?)", io::quote(queue_.name)));
    });
}

void QueueTransaction::make_queue_and_begin() {
    channel_ = link_.declare(queue_, [this] {
        channel_ = link_.connection().open_channel();
        await_queue(io::Clock::now() + longest_queue_start);
    });
}

// RabbitMQ 3.10 lists a quorum queue before it runs. A consumer that comes in between crashes its whole
// connection, but a message is only refused.
void QueueTransaction::await_queue(io::Instant give_up_at) {
    channel_.publish({"", queue_.name}, marker({}), {}, [this, give_up_at](amqp::Confirm confirm) {
        if (confirm == amqp::Confirm::refused && io::Clock::now() < give_up_at)
            return queue_start_.schedule([this, give_up_at] { await_queue(give_up_at); });
        channel_.close();
        begin({});
    });
}

// A policy or a purge may empty the queue while we wait for our turn.
void QueueTransaction::send_blank_marker() {
    channel_.publish({"", queue_.name}, marker({}), {});
    blank_marker_.schedule([this] { send_blank_marker(); });
}

void QueueTransaction::on_delivery(amqp::Delivery& delivery) {
    const amqp::Properties& properties = delivery.properties;
    if (phase_ == Phase::queueing) {
        phase_ = Phase::reading;
        blank_marker_.cancel();
        long_wait_.cancel();
        second_marker_.schedule();
    }
    if (phase_ == Phase::reading) {
        if (properties.type != marker_type) {
            counts_deliveries_ |= properties.headers.contains("x-delivery-count");
            read_.push_back(delivery.tag);
            bodies_.push_back(std::move(delivery.body));
        } else if (!ends_reading(delivery)) {
            old_markers_.push_back(delivery.tag);
        } else {
            read_.push_back(delivery.tag);
            phase_ = Phase::read;
            std::exchange(on_read_, {})(std::move(bodies_));
        }
    } else if (properties.type == replacement_type && !read_back_) {
        // In a cluster, the write of a reader that was cut off may arrive late.
        if (properties.message_id != id_)
            return link_.connection().restart("two sites wrote a lock's ledger at once");
        read_back_ = true;
        finish_writing();
    } else if (properties.type != marker_type && !read_back_) {
        overtakers_.push_back(std::move(delivery.body));
    } else if (properties.type == marker_type && properties.message_id.starts_with(id_)) {
        old_markers_.push_back(delivery.tag);
    }
}

std::string QueueTransaction::marker_id(std::uint32_t number) const {
    return id_ + "." + std::to_string(number);
}

bool QueueTransaction::ends_reading(const amqp::Delivery& marker) const {
    const std::string& id = marker.properties.message_id;
    return id == marker_id(0) ? may_end_early_ && !marker.redelivered : id == marker_id(last_marker_);
}

// Markers go on the channel that made our inbox's bindings, and so after them: whatever is not in the
// ledger before a marker, we hear of through the inbox.
void QueueTransaction::send_marker() {
    link_.channel().publish({"", queue_.name}, marker(marker_id(++last_marker_)), {},
                            link_.when_stored(queue_.name));
}

void QueueTransaction::read_on(std::vector<std::string> bodies, OnRead on_read) {
    bodies_ = std::move(bodies);
    // They stay in the queue too, and to `locks::fold` a repeat is nothing.
    for (std::string& body : std::exchange(overtakers_, {})) bodies_.push_back(std::move(body));
    on_read_ = std::move(on_read);
    phase_ = Phase::reading;
    may_end_early_ = false;
    send_marker();
}

// RabbitMQ writes the names of its quorum queues to disk about a second late, and a crash before that leaves
// a new one dead, with all that it has confirmed. But it writes them at once when it makes or deletes
// another.
void QueueTransaction::save_new_queue(const io::Callback& done) {
    if (queue_.type != amqp::QueueType::quorum) return done();
    const amqp::QueueSpec scratch = BrokerLink::scratch_queue();
    scratch_channel_ = link_.connection().open_channel(
        [this, done](const amqp::ChannelError&) { settle_timer_.start(quorum_queue_settle_time, done); });
    scratch_channel_.declare_queue(scratch);
    scratch_channel_.delete_queue(scratch.name, done);
}

void QueueTransaction::replace(std::string_view body, io::Callback done) {
    phase_ = Phase::writing;
    on_replaced_ = std::move(done);
    channel_.publish(
        amqp::Route::to_queue(queue_.name),
        {.persistence = amqp::Persistence::persistent, .message_id = id_, .type = replacement_type}, body,
        link_.when_stored(queue_.name, [this] {
            confirmed_ = true;
            finish_writing();
        }));
}

void QueueTransaction::finish_writing() {
    if (!confirmed_ || !read_back_) return;
    // A policy drops the oldest message first. With copies of these behind it, that is always the
    // replacement, whose loss is noticed.
    for (const std::string& body : std::exchange(overtakers_, {}))
        channel_.publish({"", queue_.name}, {.persistence = amqp::Persistence::persistent}, body);
    for (const amqp::DeliveryTag tag : read_) channel_.ack(tag);
    std::exchange(on_replaced_, {})();
}

}  // namespace warren::site
