// The queues of the task protocol, as both of its ends need them.
#pragma once

#include <string>
#include <string_view>

#include "warren/amqp/publisher.h"
#include "warren/task/protocol.h"

namespace warren::task {

/// Leaves room for the names that are built on a queue's or a client's.
inline constexpr std::size_t max_queue_name = 200;

/// Throws BadValue.
void check_queue_name(std::string_view name);

/// Each of Warren's workers consumes from this empty queue. That counts it also while it is too busy
/// to consume from the work queue, and brings it roll calls.
amqp::QueueSpec presence_queue(const std::string& work_queue);

/// A question to this exchange, with a work queue as its key, reaches that queue's workers by exclusive
/// queues of their own. So it needs no node but theirs, and reaches those that are leaving too; but it counts
/// none.
inline constexpr const char* control_exchange = "warren.control";

/// A stream that keeps 30 days, and at most `bytes`. It drops a whole segment at a time.
amqp::QueueSpec bounded_stream(std::string name, std::int64_t bytes, std::int64_t segment_bytes);

/// The Cancellations of all queues, which a worker reads before it takes a task. The first one makes it.
amqp::QueueSpec cancellation_stream();

/// A queue with the pieces of one file; see files/store.h. It expires when nobody has read it for this long.
inline constexpr std::chrono::days file_queue_life{7};
std::string new_file_queue_name();
/// A name from a message is read or deleted only if this holds.
bool is_file_queue(std::string_view name);
amqp::QueueSpec file_queue(std::string name, amqp::BrokerVersion version);

/// `kind` is "result", "error" and so on.
std::string queue_of_client(std::string_view client, std::string_view kind);
/// Empty if that is no client's result queue.
std::string_view client_of(std::string_view result_queue);

/// Where the Notices are of the client with this result queue. Empty if there is none.
std::string notice_queue_beside(std::string_view result_queue);

/// A worker has leases on tasks of this submission, in this holding queue. Or, with neither of those two,
/// a submitter has more tasks of it to come, or no more.
struct Notice {
    enum class Kind { lease, batch_is_open, batch_is_over };

    static Notice in(const amqp::Delivery& delivery);
    [[nodiscard]] amqp::Outgoing to(const std::string& notice_queue, std::chrono::milliseconds life) const;

    std::string worker_id;
    std::string work_queue;
    std::string holding_queue;
    SubmissionId submission;
    Kind kind = Kind::lease;
};

/// How often a task was started, as written on its copies. It stays on queued tasks, so later releases
/// must read it.
inline constexpr const char* attempts_header = "warren-attempts";

/// The task in a delivery, or null. It no longer expires once it is known to have started; that the broker
/// has delivered it before does not show that.
std::optional<Task> task_in(const amqp::Delivery& delivery);

/// The same task as a new message for `queue`. Requeued, it would look like a failed attempt.
amqp::Outgoing copy_of(const amqp::Delivery& delivery, const std::string& queue);

/// A message that only draws a confirm from a work queue. It expires at once, and workers ignore it.
amqp::Properties probe();
bool is_probe(const amqp::Delivery& delivery);

/// RabbitMQ keeps an atom for the name of each quorum queue until it is restarted, so such names come
/// from a small range of numbers, which grows with each `collision`.
std::string pooled_name(std::string_view prefix, std::uint64_t range, unsigned collisions);

/// An x-expires a little over `life` that is the `owner`'s own. To declare a queue with it fails if
/// another has made that queue, so one declare claims a name, or confirms the claim after a restart.
std::int64_t expiry_stamped_by(std::string_view owner, std::chrono::milliseconds life);

/// How many messages wait in `queues`. The answer comes after the deliveries that were under way.
void count_waiting(amqp::Channel channel, const std::vector<std::string>& queues,
                   std::function<void(std::size_t)> answer);

/// Passes on what waits in `queue`, up to 65,535 messages besides those that `each` acknowledges. What is
/// not acknowledged goes back to its place once the caller closes the channel, in `done` or later.
void browse(amqp::Channel channel, const std::string& queue, std::function<void(amqp::Delivery&)> each,
            io::Callback done);

/// A persistent message about the task `id`, which comes back if `queue` is missing.
amqp::Outgoing message_for(const std::string& queue, const std::string& id, std::string body);

}  // namespace warren::task
