#include "delivery/replies.h"

#include <fmt/core.h>

#include <utility>

#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/task/queues.h"

namespace warren::worker {

using Published = amqp::Publisher::Result;

void Replies::send_status(const task::Task& task, task::Status status) {
    if (!task.reply.status.empty()) publish_status(task, std::move(status), [] {});
}

void Replies::publish_status(const task::Task& task, task::Status status, io::Callback done) {
    status.id = task.id;
    publisher_.publish({{.key = task.reply.status}, {.correlation_id = task.id}, task::encode(status)},
                       [done = std::move(done)](Published, const amqp::Outgoing&) { done(); });
}

void Replies::send_result(const task::Task& task, task::Result result,
                          std::function<void(const task::Result&)> done) {
    if (task.reply.status.empty())
        return publish_result(task.reply.result, std::move(result), std::move(done));
    // The result takes another queue, and would overtake statuses that the broker has not handled yet.
    const bool ok = result.verdict == task::Verdict::ok;
    publish_status(
        task, {.code = ok ? 0 : 1, .reason = ok ? "DONE" : "FAIL"},
        [this, queue = task.reply.result, result = std::move(result), done = std::move(done)]() mutable {
            publish_result(queue, std::move(result), std::move(done));
        });
}

void Replies::publish_result(const std::string& queue, task::Result result,
                             std::function<void(const task::Result&)> done) {
    if (queue.empty()) return done(result);
    amqp::Outgoing message = task::message_for(queue, result.id, task::encode(result));
    std::string().swap(result.data);
    std::string().swap(result.log);
    publisher_.publish(std::move(message), [this, result = std::move(result), done = std::move(done)](
                                               Published published, const amqp::Outgoing& sent) mutable {
        constexpr std::string_view too_large = "its result is larger than the broker's limit";
        if (published == Published::too_large && !result.reason.starts_with(too_large)) {
            result.verdict = task::Verdict::worker_error;
            result.reason = fmt::format("{}: {} bytes, and max_message_size is {}", too_large,
                                        sent.body.size(), publisher_.size_limit());
            if (result.ticket.meta.size() > publisher_.size_limit() / 2) result.ticket.meta.clear();
            return publish_result(sent.route.key, std::move(result), std::move(done));
        }
        if (published != Published::confirmed &&
            std::exchange(last_missing_queue_, sent.route.key) != sent.route.key) {
            io::warn(fmt::format(
                "results for {} are dropped: the queue is gone, as after an interrupted submitter",
                io::quote(sent.route.key)));
        }
        done(result);
    });
}

void Replies::complain(const amqp::Properties& about, const std::string& text, const io::Callback& done) {
    if (about.reply_to.empty()) return done();
    amqp::Outgoing message = task::message_for(about.reply_to, about.correlation_id, text);
    message.properties.content_type = "text/plain";
    publisher_.publish(std::move(message), [done](Published, const amqp::Outgoing&) { done(); });
}

task::Task read_task(const amqp::Delivery& delivery) {
    std::optional<task::Task> task = task::decode_task(delivery.body);
    if (!task)
        throw io::BadValue(
            fmt::format("the message is not a task (a RabbitTask): {}", io::quote(delivery.body)));
    if (task->id != delivery.properties.correlation_id) {
        throw io::BadValue(fmt::format("the task's identifier {} differs from its correlation_id {}",
                                       io::quote(task->id), io::quote(delivery.properties.correlation_id)));
    }
    for (const std::string* queue : {&task->reply.status, &task->reply.result}) {
        if (!queue->empty()) io::check_name("reply queue", *queue, amqp::max_name_bytes);
    }
    return std::move(*task);
}

}  // namespace warren::worker
