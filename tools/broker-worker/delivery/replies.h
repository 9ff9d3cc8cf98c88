// What a worker sends to a task's submitter: statuses, then the result, or a complaint instead. The caller
// acknowledges the task on `done`, so that always comes: a result that is too large for the broker loses
// part of its log or is replaced by a failure, and one whose queue is gone is dropped with a warning.
//
// Results outlive the connection. Those that a full queue refuses wait apart, and hold up no others.
#pragma once

#include "warren/amqp/publisher.h"
#include "warren/task/protocol.h"

namespace warren::worker {

class Replies {
public:
    struct Handlers {
        /// The broker has it. This is what was sent, without its data and log.
        std::function<void(const task::Result&)> on_sent;
        /// It has to wait, for who knows how long.
        io::Callback on_refused;
    };

    Replies(io::Loop& loop, amqp::Connection& connection)
        : loop_(loop),
          connection_(connection),
          publisher_(loop, connection, amqp::Publisher::Destination::several) {}

    /// Each time the connection has opened.
    void open();

    /// Returns false if it is dropped, since too many others wait for the broker.
    bool send_status(const task::Task& task, task::Status status);
    void note_dropped_statuses(const task::Task& task, std::uint64_t count);
    /// With DONE or FAIL before it.
    void send_result(const task::Task& task, task::Result result, Handlers handlers);
    /// For files that nobody will fetch.
    void drop_files(const std::vector<std::string>& queues);
    /// For a message that is no task.
    void complain(const amqp::Properties& about, const std::string& text, const io::Callback& done);
    /// What is sent within `time` costs the broker one sync.
    void gather(io::Duration time) { publisher_.gather(time); }

    [[nodiscard]] bool is_backed_up() const;
    [[nodiscard]] bool is_refusing(const std::string& queue) const;

private:
    void publish(amqp::Outgoing message, amqp::Publisher::Done done, io::Callback on_refused);
    void publish_status(const task::Task& task, task::Status status, io::Callback done);
    void publish_result(const std::string& queue, task::Result result, Handlers handlers);
    void shrink(const amqp::Outgoing& sent, Handlers handlers);

    io::Loop& loop_;
    amqp::Connection& connection_;
    amqp::Publisher publisher_;
    /// By the queue that has refused.
    std::map<std::string, amqp::Publisher> refused_;
    amqp::Channel removals_;
    std::string last_missing_queue_;
    std::size_t status_bytes_ = 0;
};

/// Throws BadValue with the text for the sender.
task::Task read_task(const amqp::Delivery& delivery);

}  // namespace warren::worker
