#include "warren/task/queues.h"

#include "warren/amqp/options.h"

namespace warren::task {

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
