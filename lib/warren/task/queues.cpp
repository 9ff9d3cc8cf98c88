#include "warren/task/queues.h"

#include "warren/io/text.h"

namespace warren::task {

void check_queue_name(std::string_view name) {
    io::check_name("queue name", name, max_queue_name);
    if (name.starts_with("amq.")) throw io::BadValue("queue names that start with amq. are the broker's own");
    // RabbitMQ strips them from a name that is declared, but not from one that is published to.
    if (name.find_first_of("\r\n") != std::string_view::npos) {
        throw io::BadValue("the queue name " + io::quote(name) + " has a line break");
    }
}

amqp::QueueSpec roll_call_queue(const std::string& work_queue) {
    constexpr std::int64_t unused_ms = 10'000;
    return {.name = "warren.workers." + work_queue, .type = amqp::QueueType::classic, .arguments = {{"x-expires", unused_ms}}};
}

amqp::Outgoing letter(const std::string& queue, const std::string& id, std::string body) {
    return {amqp::Route::to_queue(queue), {.persistence = amqp::Persistence::persistent, .correlation_id = id}, std::move(body)};
}

}  // namespace warren::task
