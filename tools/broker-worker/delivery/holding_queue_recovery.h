// Brings back the tasks that a lost connection has left in holding queues (see held_deliveries.h).
//
// As a rule the broker does that, by dead-lettering them. But RabbitMQ 3 sends them to the leader that the
// work queue had at its first try, also if that node has just died, and keeps trying it for as long as it is
// down. So if we have reconnected to another node and ours does not answer, we publish the tasks to the
// work queue ourselves, and remove the holding queue. If the broker has done so too, they run twice.
#pragma once

#include <list>
#include <map>

#include "delivery/holding_queue_removal.h"
#include "warren/amqp/publisher.h"
#include "warren/io/net/stream.h"

namespace warren::worker {

struct LostDeliveries {
    /// Empty for orphans, which the broker may never return by itself; see held_deliveries.h.
    std::string holding_queue;
    /// What it held, addressed to the work queue.
    std::vector<amqp::Outgoing> copies;
};

bool may_strand_dead_letters(amqp::BrokerVersion version);

class HoldingQueueRecovery {
public:
    /// `on_change` comes when a queue is done with.
    HoldingQueueRecovery(io::Loop& loop, const amqp::BrokerOptions& broker, amqp::Connection& connection,
                         amqp::Publisher& publisher, io::Callback on_change)
        : loop_(loop),
          broker_(broker),
          connection_(connection),
          publisher_(publisher),
          on_change_(std::move(on_change)) {}

    /// Each time the work queues are in reach.
    void open();
    /// The connection is lost.
    void adopt(std::vector<LostDeliveries> queues);
    [[nodiscard]] bool empty() const { return abandoned_.empty() && removals_.empty(); }

private:
    struct AbandonedQueue {
        LostDeliveries queue;
        io::Address node;
        std::optional<io::Dial> probe;
    };
    using Iterator = std::list<AbandonedQueue>::iterator;

    void examine(Iterator abandoned);
    void hand_back(Iterator abandoned);
    void remove(Iterator abandoned);
    void forget(Iterator abandoned);

    io::Loop& loop_;
    amqp::BrokerOptions broker_;
    amqp::Connection& connection_;
    amqp::Publisher& publisher_;
    io::Callback on_change_;
    io::Address node_;
    std::list<AbandonedQueue> abandoned_;
    std::map<std::string, HoldingQueueRemoval> removals_;
};

}  // namespace warren::worker
