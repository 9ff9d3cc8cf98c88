#include "delivery/replies.h"

#include <fmt/core.h>

#include <utility>

#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/task/log.h"
#include "warren/task/queues.h"

namespace warren::worker {
namespace {

constexpr std::string_view too_large = "its result is larger than the broker's limit";
// Of the statuses that the broker has not confirmed, and what each costs us besides its text.
constexpr std::size_t most_status_bytes = std::size_t{8} << 20U;
constexpr std::size_t status_overhead = 512;

}  // namespace

using Published = amqp::Publisher::Result;

void Replies::open() {
    publisher_.open();
    for (auto& [queue, publisher] : refused_) publisher.open();
}

bool Replies::is_backed_up() const {
    constexpr std::size_t most_messages = 4096;
    constexpr std::size_t most_bytes = std::size_t{8} << 20U;
    return publisher_.messages() > most_messages || publisher_.bytes() > most_bytes;
}

bool Replies::is_refusing(const std::string& queue) const {
    const auto found = refused_.find(queue);
    return found != refused_.end() && found->second.messages() > 0;
}

void Replies::publish(amqp::Outgoing message, amqp::Publisher::Done done, io::Callback on_refused) {
    publisher_.publish(std::move(message), [this, done = std::move(done), on_refused = std::move(on_refused)](
                                               Published published, amqp::Outgoing& sent) {
        if (published != Published::refused) return done(published, sent);
        std::erase_if(refused_, [](const auto& each) { return each.second.messages() == 0; });
        const auto [apart, is_new] = refused_.try_emplace(sent.route.key, loop_, connection_);
        if (is_new) apart->second.open();
        apart->second.publish(std::move(sent), done);
        on_refused();
    });
}

bool Replies::send_status(const task::Task& task, task::Status status) {
    if (task.reply.status.empty() || !connection_.is_open()) return true;
    if (status_bytes_ >= most_status_bytes) return false;
    const std::size_t bytes = status_overhead + status.reason.size() + status.data.size();
    status_bytes_ += bytes;
    publish_status(task, std::move(status), [this, bytes] { status_bytes_ -= bytes; });
    return true;
}

void Replies::publish_status(const task::Task& task, task::Status status, io::Callback done) {
    status.id = task.id;
    publisher_.publish({{.key = task.reply.status}, {.correlation_id = task.id}, task::encode(status)},
                       [done = std::move(done)](Published, const amqp::Outgoing&) { done(); });
}

void Replies::note_dropped_statuses(const task::Task& task, std::uint64_t count) {
    publish_status(task,
                   {.reason = fmt::format(
                        "{} statuses were dropped: they came faster than the broker took them", count)},
                   [] {});
}

void Replies::send_result(const task::Task& task, task::Result result, Handlers handlers) {
    if (task.reply.status.empty())
        return publish_result(task.reply.result, std::move(result), std::move(handlers));
    // The result takes another queue, and would overtake statuses that the broker has not handled yet.
    const bool ok = result.verdict == task::Verdict::ok;
    publish_status(task, {.code = ok ? 0 : 1, .reason = ok ? "DONE" : "FAIL"},
                   [this, queue = task.reply.result, result = std::move(result),
                    handlers = std::move(handlers)]() mutable {
                       publish_result(queue, std::move(result), std::move(handlers));
                   });
}

void Replies::publish_result(const std::string& queue, task::Result result, Handlers handlers) {
    if (queue.empty()) return handlers.on_sent(result);
    std::string data = std::exchange(result.data, {});
    std::string log = std::exchange(result.log, {});
    task::Result whole = result;
    whole.data = std::move(data);
    whole.log = std::move(log);
    amqp::Outgoing message = task::message_for(queue, result.id, task::encode(std::move(whole)));
    for (task::File& file : result.files) std::string().swap(file.content);
    io::Callback on_refused = handlers.on_refused;
    auto done = [this, result = std::move(result), handlers = std::move(handlers)](
                    Published published, const amqp::Outgoing& sent) {
        if (published == Published::too_large && !result.reason.starts_with(too_large))
            return shrink(sent, handlers);
        if (published != Published::confirmed && result.verdict != task::Verdict::cancelled &&
            std::exchange(last_missing_queue_, sent.route.key) != sent.route.key) {
            io::warn(fmt::format(
                "results for {} are dropped: the queue is gone, as after an interrupted submitter",
                io::quote(sent.route.key)));
        }
        if (published != Published::confirmed) drop_files(task::file_queues_of(result));
        handlers.on_sent(result);
    };
    publish(std::move(message), std::move(done), std::move(on_refused));
}

void Replies::shrink(const amqp::Outgoing& sent, Handlers handlers) {
    task::Result result = task::decode_result(sent.body).value();
    const std::size_t limit = publisher_.size_limit();
    const std::size_t rest = sent.body.size() - result.log.size();
    if (rest + task::shortest_cut_log <= limit) {
        task::cut_log(result.log, limit - rest);
    } else {
        result.verdict = task::Verdict::worker_error;
        result.reason =
            fmt::format("{}: {} bytes, and max_message_size is {}", too_large, sent.body.size(), limit);
        result.data = result.log = {};
        drop_files(task::queues_of(std::exchange(result.files, {})));
        if (result.ticket.meta.size() > limit / 2) result.ticket.meta.clear();
    }
    publish_result(sent.route.key, std::move(result), std::move(handlers));
}

void Replies::drop_files(const std::vector<std::string>& queues) {
    if (queues.empty() || !connection_.is_open()) return;
    // What this misses will expire.
    if (!removals_.is_open()) removals_ = connection_.open_channel([](const amqp::ChannelError&) {});
    for (const std::string& queue : queues) {
        if (task::is_file_queue(queue)) removals_.delete_queue(queue);
    }
}

void Replies::complain(const amqp::Properties& about, const std::string& text, const io::Callback& done) {
    if (about.reply_to.empty()) return done();
    amqp::Outgoing message = task::message_for(about.reply_to, about.correlation_id, text);
    message.properties.content_type = "text/plain";
    publish(
        std::move(message), [done](Published, const amqp::Outgoing&) { done(); }, [] {});
}

task::Task read_task(const amqp::Delivery& delivery) {
    std::optional<task::Task> task = task::task_in(delivery);
    if (!task)
        throw io::BadValue(
            fmt::format("the message is not a task (a RabbitTask): {}", io::quote(delivery.body)));
    const std::string& label = delivery.properties.correlation_id;
    if (task->id != label && task->id != task::id_with_requirements(label)) {
        throw io::BadValue(fmt::format("the task's identifier {} differs from its correlation_id {}",
                                       io::quote(task->id), io::quote(label)));
    }
    for (const std::string* queue : {&task->reply.status, &task->reply.result}) {
        if (!queue->empty()) io::check_name("reply queue", *queue, amqp::max_name_bytes);
    }
    return std::move(*task);
}

}  // namespace warren::worker
