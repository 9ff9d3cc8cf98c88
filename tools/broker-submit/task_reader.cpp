#include "task_reader.h"

#include "warren/io/base/text.h"
#include "warren/task/queues.h"

namespace warren::submit {

task::Task read_task(const io::Record& record, const task::Task& defaults) {
    task::Task task = defaults;
    if (record.plain()) {
        task.data = *record.plain();
        return task;
    }
    static const io::Record::Keys keys{"id",     "data",    "data_base64", "queue",
                                       "worker", "package", "timeout",     "meta"};
    record.allow_only(keys);
    if (std::optional<std::string> id = record.text("id")) {
        io::check_name("id", *id, amqp::max_name_bytes);
        task.id = std::move(*id);
    }
    task.data = record.bytes("data").value_or("");
    if (std::string queue = record.text("queue").value_or(""); !queue.empty()) task.queue = std::move(queue);
    if (task.queue.empty()) throw io::BadValue("the task has no \"queue\", and there is no -q");
    task::check_queue_name(task.queue);
    task.worker = record.text("worker").value_or(task.worker);
    task.package = record.text("package").value_or(task.package);
    if (const auto timeout = record.duration("timeout")) task.timeout = timeout;
    if (const auto meta = record.json("meta"); meta && meta->type() != io::Json::Type::null)
        task.ticket.meta = meta->text();
    return task;
}

}  // namespace warren::submit
