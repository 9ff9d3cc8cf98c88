#include "region/stream.h"

#include <fmt/core.h>

namespace warren::courier {
namespace {

using namespace std::chrono_literals;

constexpr io::Duration reopen_delay = 250ms;
/// A stream that was just made, or is choosing a leader, has errors that pass.
constexpr io::Duration passing_trouble = 1s;
/// Time for a node that has a replica to restart.
constexpr io::Duration replica_timeout = 60s;

}  // namespace

Stream::Stream(Runtime& runtime, std::string name, std::int64_t retention_bytes, Handlers handlers)
    : runtime_(runtime),
      name_(std::move(name)),
      retention_bytes_(retention_bytes),
      handlers_(std::move(handlers)),
      retry_(runtime.loop, reopen_delay, reopen_delay) {}

void Stream::open() {
    retry_.cancel();
    unacknowledged_.clear();
    channel_.close();
    channel_ = runtime_.connection.open_channel([this](const amqp::ChannelError& error) { on_error(error); });
    channel_.declare_queue({.name = name_,
                            .type = amqp::QueueType::stream,
                            .arguments = {{"x-max-length-bytes", retention_bytes_},
                                          {"x-stream-max-segment-size-bytes", segment_bytes}}});
}

void Stream::read_from(const amqp::Field& position, std::uint16_t prefetch) {
    const auto receive = [this, prefetch](const amqp::Delivery& delivery) {
        unacknowledged_.push_back(delivery.tag);
        if (unacknowledged_.size() >= prefetch / 4U) acknowledge();
        const auto offset = amqp::field<std::int64_t>(delivery.properties.headers, "x-stream-offset");
        if (!offset) return give_up("it is not a stream; delete that queue");
        handlers_.on_message(static_cast<algo::region::Offset>(*offset), delivery.body);
    };
    channel_.consume({.queue = name_,
                      .prefetch = prefetch,
                      .arguments = {{"x-stream-offset", position}},
                      .on_delivery = receive,
                      .on_cancelled = handlers_.on_retry});
}

void Stream::append(std::string_view body, amqp::Channel::OnConfirm confirmed) {
    amqp::Route route{"", name_};
    if (confirmed) route.if_unroutable = amqp::Route::IfUnroutable::give_back;
    channel_.publish(route, {.persistence = amqp::Persistence::persistent}, body, std::move(confirmed));
}

void Stream::acknowledge() {
    for (const amqp::DeliveryTag tag : unacknowledged_) channel_.ack(tag);
    unacknowledged_.clear();
}

void Stream::name_trouble(const std::string& why) {
    if (std::exchange(named_, why) != why)
        io::warn(fmt::format("cannot use {} yet: {}; trying again", io::quote(name_), why));
}

void Stream::end_trouble() {
    trouble_.reset();
    named_.clear();
}

void Stream::give_up(const std::string& why) {
    channel_.close();
    retry_.cancel();
    trouble_.reset();
    handlers_.on_unusable(fmt::format("cannot use {}: {}", io::quote(name_), why));
}

void Stream::on_error(const amqp::ChannelError& error) {
    if (error.code == amqp::ChannelError::Code::access_refused)
        return handlers_.on_forbidden ? handlers_.on_forbidden(error.text) : runtime_.connection.fail(error);
    if (error.is_mismatch())
        return give_up("a queue of another kind has its name (" + error.text + "); delete that queue");
    if (error.is_queue_limit()) return give_up(error.text + "; raise max-queues, or delete queues");

    if (!trouble_) trouble_ = {io::Clock::now(), passing_trouble};
    const io::Duration lasted = io::Clock::now() - trouble_->since;
    retry_.schedule(handlers_.on_retry);
    if (lasted < passing_trouble) return;
    if (!error.may_lack_replica()) return name_trouble(error.text);
    if (is_name_too_long())
        return give_up(
            "its name, with the virtual host's, is too long for the broker's files; use a shorter region");

    const std::string why = fmt::format(
        "this node has no replica of it ({}); add one with rabbitmq-streams "
        "add_replica, or give the URL of a node that has one",
        error.text);
    if (lasted >= replica_timeout) return give_up(why);
    name_trouble(why);
    if (lasted < trouble_->next_move) return;
    // Also with one URL, which may be a load balancer's. Seldom then, since it interrupts other regions.
    trouble_->next_move = lasted + (runtime_.connection.has_several_nodes() ? passing_trouble : 10s);
    runtime_.connection.restart("it has no replica of " + io::quote(name_));
}

/// The broker declares such a stream, but cannot make its folder: VHOST_NAME_ and 19 digits.
bool Stream::is_name_too_long() const {
    constexpr std::size_t added_bytes = 21;
    constexpr std::size_t longest_file_name = 255;
    return runtime_.connection.vhost().size() + name_.size() + added_bytes > longest_file_name;
}

}  // namespace warren::courier
