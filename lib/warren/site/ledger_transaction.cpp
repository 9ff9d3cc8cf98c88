#include "warren/site/ledger_transaction.h"

#include <fmt/core.h>

#include <limits>

#include "warren/amqp/publisher.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::site {
namespace {

constexpr const char* marker_type = "marker";
constexpr const char* replacement_type = "roll";
/// RabbitMQ 3.10 saves a new quorum queue's name only after a while, and a crash before that loses even
/// what it has confirmed.
constexpr io::Duration quorum_queue_settle_time = std::chrono::milliseconds(1500);

amqp::Properties marker(std::string id) {
    return {.message_id = std::move(id), .type = marker_type, .expiration = "600000"};
}

}  // namespace

LedgerTransaction::LedgerTransaction(BrokerLink& link, amqp::QueueSpec queue, IfMissing if_missing,
                                     OnRead on_read)
    : link_(link),
      queue_(std::move(queue)),
      if_missing_(if_missing),
      on_read_(std::move(on_read)),
      settle_timer_(link.loop()),
      id_(io::random_hex(8)) {
    begin(if_missing == IfMissing::declare);
}

LedgerTransaction::~LedgerTransaction() {
    // We may have read the marker that a queued site sent to learn of its turn. Our own marker stays in
    // the queue unless we replace it, so that site still gets a delivery.
    for (const amqp::DeliveryTag tag : old_markers_) channel_.ack(tag);
    // Closing gives the messages back and wakes the next consumer in one step; a cancel would not.
    channel_.close();
}

void LedgerTransaction::begin(bool declare) {
    channel_ = link_.connection().open_channel([this](const amqp::ChannelError& error) { on_closed(error); });
    if (declare) channel_.declare_queue(queue_);
    channel_.consume({.queue = queue_.name,
                      .prefetch = std::numeric_limits<std::uint16_t>::max(),
                      .on_delivery = [this](amqp::Delivery& delivery) { on_delivery(delivery); }});
    // Only a delivery tells us that we are the active consumer, so the queue must not be empty.
    channel_.publish({"", queue_.name}, marker({}), {});
}

void LedgerTransaction::on_closed(const amqp::ChannelError& error) {
    if (phase_ == Phase::queueing && error.code == amqp::ChannelError::Code::precondition_failed) {
        if (!error.is_mismatch("x-single-active-consumer")) return begin(false);
        throw io::BadValue(
            fmt::format("the queue {} was not made by Warren: it lacks x-single-active-consumer; delete it",
                        io::quote(queue_.name)));
    }
    if (error.is_missing_queue() && if_missing_ == IfMissing::read_nothing)
        return std::exchange(on_read_, {})({});
    link_.connection().fail(error);
}

void LedgerTransaction::on_delivery(amqp::Delivery& delivery) {
    const amqp::Properties& properties = delivery.properties;
    if (phase_ == Phase::queueing) send_marker();
    if (phase_ == Phase::reading) {
        if (properties.type != marker_type) {
            read_.push_back(delivery.tag);
            bodies_.push_back(std::move(delivery.body));
        } else if (properties.message_id != id_) {
            old_markers_.push_back(delivery.tag);
        } else {
            read_.push_back(delivery.tag);
            on_marker();
        }
    } else if (properties.type == replacement_type && !read_back_) {
        // In a cluster, the write of a reader that was cut off may arrive late.
        if (properties.message_id != id_)
            return link_.connection().restart("two sites wrote a lock's ledger at once");
        read_back_ = true;
        finish_writing();
    }
}

void LedgerTransaction::send_marker() {
    phase_ = Phase::reading;
    // On the channel that made our inbox's bindings, and so after them: whatever is not in the ledger
    // before this marker, we hear of through the inbox.
    link_.channel().publish({"", queue_.name}, marker(id_), {},
                            amqp::confirm_or_restart(link_.connection(), "the broker refused a marker"));
}

void LedgerTransaction::on_marker() {
    const bool may_be_new = bodies_.empty() && if_missing_ == IfMissing::declare;
    if (may_be_new && queue_.type == amqp::QueueType::quorum && !std::exchange(settled_, true)) {
        return settle_timer_.start(quorum_queue_settle_time, [this] { send_marker(); });
    }
    phase_ = Phase::read;
    std::exchange(on_read_, {})(std::move(bodies_));
}

void LedgerTransaction::read_on(std::vector<std::string> bodies, OnRead on_read) {
    bodies_ = std::move(bodies);
    on_read_ = std::move(on_read);
    send_marker();
}

void LedgerTransaction::replace(std::string_view body, io::Callback done) {
    phase_ = Phase::writing;
    on_replaced_ = std::move(done);
    channel_.publish(
        amqp::Route::to_queue(queue_.name),
        {.persistence = amqp::Persistence::persistent, .message_id = id_, .type = replacement_type}, body,
        amqp::confirm_or_restart(link_.connection(), "the broker refused a lock's ledger", [this] {
            confirmed_ = true;
            finish_writing();
        }));
}

void LedgerTransaction::finish_writing() {
    if (!confirmed_ || !read_back_) return;
    for (const amqp::DeliveryTag tag : read_) channel_.ack(tag);
    std::exchange(on_replaced_, {})();
}

std::vector<locks::Member> members_in(const std::string& queue, const std::vector<std::string>& bodies) {
    const auto skip_data = [](std::string_view, const std::vector<std::string_view>&) {
        return std::string();
    };
    return locks::fold(decode_ledger(queue, bodies), skip_data).members;
}

std::vector<locks::LedgerEntry> decode_ledger(const std::string& queue,
                                              const std::vector<std::string>& bodies) {
    std::vector<locks::LedgerEntry> entries;
    entries.reserve(bodies.size());
    try {
        for (const std::string& body : bodies) entries.push_back(decode_entry(body));
    } catch (const io::BadValue& cause) {
        throw io::Failure(io::ExitCode::bad_input,
                          fmt::format("cannot read the queue {}: {}", io::quote(queue), cause.what()));
    }
    return entries;
}

}  // namespace warren::site
