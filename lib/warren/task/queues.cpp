#include "warren/task/queues.h"

#include <algorithm>

#include "warren/amqp/options.h"
#include "warren/io/base/bytes.h"

namespace warren::task {
namespace {

constexpr std::string_view probe_type = "warren-probe";
constexpr std::string_view file_queue_prefix = "warren.file.";
constexpr std::size_t file_queue_random_bytes = 12;
constexpr const char* work_queue_header = "warren-queue";
constexpr const char* submission_header = "warren-submission";
constexpr const char* kind_header = "warren-notice";

/// Ends when the queue is empty, or when nothing has come for a while, as after a full prefetch.
void await_end(const amqp::Channel& channel, const std::string& queue,
               const std::shared_ptr<int>& idle_rounds, const io::Callback& done) {
    constexpr int most_idle_rounds = 1000;
    count_waiting(channel, {queue}, [=](std::size_t waiting) {
        if (waiting == 0 || ++*idle_rounds > most_idle_rounds) return done();
        await_end(channel, queue, idle_rounds, done);
    });
}

}  // namespace

void check_queue_name(std::string_view name) {
    amqp::check_name("queue name", name, max_queue_name);
    if (name.starts_with("amq.")) throw io::BadValue("queue names that start with amq. are the broker's own");
}

amqp::QueueSpec presence_queue(const std::string& work_queue) {
    constexpr std::int64_t unused_ms = 10'000;
    return {.name = "warren.workers." + work_queue,
            .type = amqp::QueueType::classic,
            .arguments = {{"x-expires", unused_ms}}};
}

amqp::QueueSpec bounded_stream(std::string name, std::int64_t bytes, std::int64_t segment_bytes) {
    return {.name = std::move(name),
            .type = amqp::QueueType::stream,
            .arguments = {{"x-max-age", std::string("30D")},
                          {"x-max-length-bytes", bytes},
                          {"x-stream-max-segment-size-bytes", segment_bytes}}};
}

amqp::QueueSpec cancellation_stream() {
    return bounded_stream("warren.cancelled", std::int64_t{1} << 20U, std::int64_t{128} << 10U);
}

std::string new_file_queue_name() {
    return std::string(file_queue_prefix) + io::random_hex(file_queue_random_bytes);
}

bool is_file_queue(std::string_view name) {
    return name.starts_with(file_queue_prefix) &&
           name.size() == file_queue_prefix.size() + 2 * file_queue_random_bytes;
}

// Not a quorum queue: that would count each reading against its delivery limit, and keep its name for good.
amqp::QueueSpec file_queue(std::string name, amqp::BrokerVersion version) {
    amqp::QueueSpec spec{.name = std::move(name),
                         .type = amqp::QueueType::classic,
                         .arguments = {{"x-expires", std::chrono::milliseconds(file_queue_life).count()}}};
    // Later brokers keep messages out of memory by themselves, and from 4.3 on they refuse this.
    if (version < amqp::BrokerVersion{3, 12}) spec.arguments["x-queue-mode"] = std::string("lazy");
    return spec;
}

std::string queue_of_client(std::string_view client, std::string_view kind) {
    return std::string("client.").append(client).append(".").append(kind);
}

std::string_view client_of(std::string_view result_queue) {
    constexpr std::string_view start = "client.";
    constexpr std::string_view end = ".result";
    if (!result_queue.starts_with(start)) return {};
    result_queue.remove_prefix(start.size());
    return result_queue.ends_with(end) ? result_queue.substr(0, result_queue.size() - end.size()) : "";
}

std::string notice_queue_beside(std::string_view result_queue) {
    const std::string_view client = client_of(result_queue);
    return client.empty() ? "" : queue_of_client(client, "held");
}

Notice Notice::in(const amqp::Delivery& delivery) {
    const amqp::Table& headers = delivery.properties.headers;
    return {delivery.properties.correlation_id,
            amqp::field<std::string>(headers, work_queue_header).value_or(""),
            delivery.body.substr(0, amqp::max_name_bytes),
            static_cast<SubmissionId>(amqp::field<std::int64_t>(headers, submission_header).value_or(0)),
            static_cast<Kind>(amqp::field<std::int64_t>(headers, kind_header).value_or(0))};
}

amqp::Outgoing Notice::to(const std::string& notice_queue, std::chrono::milliseconds life) const {
    return {{.key = notice_queue},
            {.persistence = amqp::Persistence::persistent,
             .correlation_id = worker_id,
             .expiration = std::to_string(life.count()),
             .headers = {{work_queue_header, work_queue},
                         {submission_header, static_cast<std::int64_t>(submission)},
                         {kind_header, static_cast<std::int64_t>(kind)}}},
            holding_queue};
}

std::optional<Task> task_in(const amqp::Delivery& delivery) {
    std::optional<Task> task = decode_task(delivery.body);
    if (task && task->expires &&
        (task->ticket.round > 0 ||
         amqp::field<std::int64_t>(delivery.properties.headers, attempts_header) > 0))
        task->expires.reset();
    return task;
}

amqp::Outgoing copy_of(const amqp::Delivery& delivery, const std::string& queue) {
    amqp::Outgoing copy{amqp::Route::to_queue(queue), delivery.properties, delivery.body};
    copy.properties.persistence = amqp::Persistence::persistent;
    copy.properties.expiration.clear();
    amqp::Table& headers = copy.properties.headers;
    std::erase_if(headers, [](const auto& header) { return header.first.starts_with("x-"); });
    if (delivery.redelivered) headers.try_emplace(attempts_header, std::int64_t{1});
    return copy;
}

amqp::Properties probe() {
    return {.type = std::string(probe_type), .expiration = "0"};
}

bool is_probe(const amqp::Delivery& delivery) {
    return delivery.properties.type == probe_type;
}

std::string pooled_name(std::string_view prefix, std::uint64_t range, unsigned collisions) {
    return std::string(prefix) + std::to_string(io::random_number() % (range << std::min(collisions, 20U)));
}

std::int64_t expiry_stamped_by(std::string_view owner, std::chrono::milliseconds life) {
    // Under five hours.
    constexpr std::uint64_t stamps = 1U << 24U;
    return life.count() + static_cast<std::int64_t>(io::short_sha256(owner) % stamps);
}

void browse(amqp::Channel channel, const std::string& queue, std::function<void(amqp::Delivery&)> each,
            io::Callback done) {
    const auto idle_rounds = std::make_shared<int>(0);
    channel.consume(
        {.queue = queue,
         .prefetch = UINT16_MAX,
         .on_delivery =
             [idle_rounds, each = std::move(each)](amqp::Delivery& delivery) {
                 *idle_rounds = 0;
                 each(delivery);
             },
         .on_started = [=, done = std::move(done)] { await_end(channel, queue, idle_rounds, done); }});
}

void count_waiting(amqp::Channel channel, const std::vector<std::string>& queues,
                   std::function<void(std::size_t)> answer) {
    const auto waiting = std::make_shared<std::size_t>(0);
    for (const std::string& name : queues) {
        channel.inspect_queue(name, [waiting](const amqp::QueueInfo& queue) { *waiting += queue.messages; });
    }
    // Deliveries can trail the count that they lowered, but not a question asked after its answer.
    channel.inspect_queue(queues.front(), [channel, waiting,
                                           answer = std::move(answer)](const amqp::QueueInfo& first) mutable {
        channel.inspect_queue(first.name, [waiting, answer](const amqp::QueueInfo&) { answer(*waiting); });
    });
}

amqp::Outgoing message_for(const std::string& queue, const std::string& id, std::string body) {
    return {amqp::Route::to_queue(queue),
            {.persistence = amqp::Persistence::persistent, .correlation_id = id},
            std::move(body)};
}

}  // namespace warren::task
