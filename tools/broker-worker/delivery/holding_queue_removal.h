// Removes an old holding queue, over a connection of its own: asked about a queue that has no leader,
// RabbitMQ stalls the connection and then ends it, which would cost running tasks an attempt.
#pragma once

#include "warren/amqp/connection.h"

namespace warren::worker {

/// How long a holding queue is left alone once it has a leader. RabbitMQ 3.10 forgets what a new one has
/// confirmed if it is killed sooner, and deleting one sooner can end all dead-lettering on its node.
inline constexpr io::Duration settling_time = std::chrono::milliseconds(1500);

class HoldingQueueRemoval {
public:
    /// `on_end` comes once the queue is gone or is left to expire, and may destroy this.
    HoldingQueueRemoval(io::Loop& loop, const amqp::BrokerOptions& broker, std::string queue,
                        io::Callback on_end);

private:
    void try_to_remove();
    void end();

    std::string queue_;
    io::Callback on_end_;
    io::Timer settling_;
    io::Timer deadline_;
    amqp::Connection connection_;
};

}  // namespace warren::worker
