// What a worker sends to a task's submitter: statuses, then the result, or a complaint instead. The caller
// acknowledges the task on `done`, so that always comes: a result that is too large for the broker is
// replaced by a failure, and one whose queue is gone is dropped with a warning.
#pragma once

#include "warren/amqp/publisher.h"
#include "warren/task/protocol.h"

namespace warren::worker {

class Replies {
public:
    explicit Replies(amqp::Publisher& publisher) : publisher_(publisher) {}

    void send_status(const task::Task& task, task::Status status);
    /// With DONE or FAIL before it. `done` comes once the broker has it, and gets what was sent, without
    /// its data and log.
    void send_result(const task::Task& task, task::Result result,
                     std::function<void(const task::Result&)> done);
    /// For a message that is no task.
    void complain(const amqp::Properties& about, const std::string& text, const io::Callback& done);

private:
    void publish_status(const task::Task& task, task::Status status, io::Callback done);
    void publish_result(const std::string& queue, task::Result result,
                        std::function<void(const task::Result&)> done);

    amqp::Publisher& publisher_;
    std::string last_missing_queue_;
};

/// Throws BadValue with the text for the sender.
task::Task read_task(const amqp::Delivery& delivery);

}  // namespace warren::worker
