#include "reply_queues.h"

#include <fmt/core.h>

#include <utility>

#include "warren/task/queues.h"

namespace warren::submit {
namespace {

constexpr std::int64_t day_ms = std::int64_t{24} * 3600 * 1000;

task::Result result_in(amqp::Delivery& delivery) {
    if (std::optional<task::Result> result = task::decode_result(delivery.body)) return std::move(*result);
    return {.verdict = task::Verdict::proto_error,
            .reason = "the worker's answer is not a result (a RabbitResult)",
            .data = std::move(delivery.body),
            .id = io::repair_utf8(delivery.properties.correlation_id)};
}

task::Result complaint_in(amqp::Delivery& delivery) {
    return {.verdict = task::Verdict::error,
            .reason = std::move(delivery.body),
            .id = io::repair_utf8(delivery.properties.correlation_id)};
}

}  // namespace

void Client::add_flag(io::Flags& flags, std::string& name, std::string_view help) {
    flags.add("--client NAME", help, [&name](const std::string& value) {
        amqp::check_name("client name", value, task::max_queue_name);
        name = value;
    });
}

ReplyQueues::ReplyQueues(io::Loop& loop, amqp::Connection& connection, Client client, amqp::QueueType type)
    : connection_(connection),
      client_(std::move(client)),
      type_(type),
      reader_(loop, connection, "warren.reader." + client_.name, std::chrono::seconds(1),
              fmt::format(
                  "another process is reading the results of client {}; wait for it, or use another --client",
                  io::quote(client_.name))) {}

void ReplyQueues::lock(const io::Callback& done) {
    // Nobody else knows a name that was made for one run.
    client_.life == Client::Life::one_run ? done() : reader_.acquire(done);
}

amqp::QueueSpec ReplyQueues::durable(std::string name) const {
    amqp::QueueSpec spec{.name = std::move(name), .type = type_};
    if (client_.life != Client::Life::named)
        spec.arguments["x-expires"] = day_ms * (client_.life == Client::Life::one_run ? 1 : 30);
    return spec;
}

void ReplyQueues::declare(io::Callback done) {
    const auto missing = std::make_shared<int>(2);
    const auto declared = [missing, done = std::move(done)](const amqp::QueueInfo&) {
        if (--*missing == 0) done();
    };
    for (const char* kind : {"result", "error"})
        connection_.ensure_queue(durable(client_.queue(kind)), declared);
}

void ReplyQueues::read(Reading reading, const io::Callback& done) {
    reading_ = std::move(reading);
    channel_ = connection_.open_channel();
    queues_.clear();
    has_kept_queue_ = false;
    to_keep_.clear();
    consume(client_.queue("result"), result_in);
    consume(client_.queue("error"), complaint_in);
    if (reading_.on_status) return read_statuses(done);
    done();
}

void ReplyQueues::read_kept(io::Callback done) {
    // Asking for a missing queue would put an error into the broker's log each time.
    connection_.ensure_queue(durable(client_.kept_queue()),
                             [this, done = std::move(done)](const amqp::QueueInfo& kept) {
                                 consume(kept.name, result_in);
                                 done();
                             });
}

void ReplyQueues::consume(const std::string& queue, task::Result (*decode)(amqp::Delivery&)) {
    queues_.push_back(queue);
    channel_.consume(
        {.queue = queue,
         .prefetch = reading_.prefetch,
         .on_delivery = [this, decode](amqp::Delivery& delivery) {
             reading_.on_result({decode(delivery), delivery.redelivered, {channel_, delivery.tag}});
         }});
}

void ReplyQueues::read_statuses(const io::Callback& done) {
    amqp::QueueSpec spec{.name = client_.queue("status"), .life = amqp::QueueSpec::Life::auto_delete};
    if (!connection_.allows_transient_queues()) spec.life = amqp::QueueSpec::Life::exclusive;
    connection_.ensure_queue(spec, [this, done](const amqp::QueueInfo& queue) {
        channel_.consume({.queue = queue.name,
                          .acks = amqp::Consumer::Acks::none,
                          .on_delivery =
                              [this](const amqp::Delivery& delivery) {
                                  if (const auto status = task::decode_status(delivery.body))
                                      reading_.on_status(*status);
                              },
                          .on_started = done});
    });
}

void ReplyQueues::keep(ReceivedResult received) {
    if (has_kept_queue_) {
        const amqp::Outgoing copy =
            task::message_for(client_.kept_queue(), "", task::encode(received.result));
        return channel_.publish(
            copy.route, copy.properties, copy.body,
            amqp::confirm_or_restart(connection_, "it refused a result for " + client_.kept_queue(),
                                     received.ack));
    }
    to_keep_.push_back(std::move(received));
    if (to_keep_.size() > 1) return;
    connection_.ensure_queue(durable(client_.kept_queue()), [this](const amqp::QueueInfo&) {
        has_kept_queue_ = true;
        for (ReceivedResult& waiting : std::exchange(to_keep_, {})) keep(std::move(waiting));
    });
}

void ReplyQueues::look(std::function<void(bool)> answer) {
    std::vector<std::string> queues = queues_;
    if (reading_.on_status) queues.push_back(client_.queue("status"));
    task::count_waiting(channel_, queues,
                        [answer = std::move(answer)](std::size_t waiting) { answer(waiting > 0); });
}

void ReplyQueues::remove() {
    if (!channel_.is_open()) channel_ = connection_.open_channel();
    for (const char* kind : {"result", "error"}) channel_.delete_queue(client_.queue(kind));
}

void ReplyQueues::remove_kept() {
    channel_.delete_queue(client_.kept_queue());
}

}  // namespace warren::submit
