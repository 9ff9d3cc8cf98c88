// Gives back the tasks in a holding queue that is no longer used, and removes it. A worker does that after
// a lost connection, and its guard after the worker's death.
//
// It has a connection of its own: asked about a queue that has no leader, RabbitMQ stalls the connection
// and then ends it, which would cost running tasks an attempt.
#pragma once

#include <map>

#include "scheduler/attempts.h"
#include "warren/amqp/publisher.h"

namespace warren::worker {

/// How long a holding queue is left alone once it has a leader. RabbitMQ 3.10 forgets what a new one has
/// confirmed if it is killed sooner, and deleting one sooner can end all dead-lettering on its node.
inline constexpr io::Duration settling_time = std::chrono::milliseconds(1500);

struct HoldingQueueContents {
    /// Stands for copies that the broker may still be moving, so it is never found.
    static constexpr JobId expired_job{0};

    [[nodiscard]] amqp::QueueSpec spec() const;

    std::string name;
    std::string work_queue;
    std::int64_t lease_ms = 0;
    /// Sets the queue apart from another worker's of the same name; see task::expiry_stamped_by.
    std::int64_t expiry_ms = 0;
    /// Copies of any other job are obsolete.
    std::vector<JobId> jobs;
};

/// An earlier consumer that the broker still believes in may have copies. One on a dead node has none, but
/// is counted for as long as that node is down.
enum class OtherConsumers { none, some };
/// `done` comes once nothing waits in the queue, and the consumer on `channel` has its deliveries.
void await_empty(amqp::Channel channel, const std::string& queue,
                 const std::function<void(OtherConsumers)>& done);

class HoldingQueueRemoval {
public:
    /// `on_end` comes once the queue is gone or is left to expire, and may destroy this.
    HoldingQueueRemoval(io::Loop& loop, const amqp::BrokerOptions& broker, HoldingQueueContents contents,
                        io::Callback on_end);

    [[nodiscard]] const HoldingQueueContents& contents() const { return contents_; }

private:
    void on_open();
    void await_copies();
    void give_back(OtherConsumers others);
    void end();

    HoldingQueueContents contents_;
    io::Callback on_end_;
    io::Timer pause_;
    io::Timer deadline_;
    amqp::Connection connection_;
    amqp::Channel channel_;
    std::multimap<JobId, amqp::Delivery> copies_;
};

/// A note for the worker's guard, and what the guard does with it.
std::string note_of(const std::vector<HoldingQueueContents>& queues);
void remove_noted_queues(const amqp::BrokerOptions& broker, const std::string& note);

}  // namespace warren::worker
