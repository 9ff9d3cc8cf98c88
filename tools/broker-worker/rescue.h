// Tidies what a lost connection has left on the broker.
//
// RabbitMQ 3 dead-letters to the leader that the work queue had at the first try, also if its node has
// just died, and then for as long as that is down. So if our node is gone, we hand the copies back
// ourselves. The broker may have done so too, and then they run twice.
#pragma once

#include <list>

#include "warren/amqp/publisher.h"
#include "warren/io/stream.h"

namespace warren::worker {

struct Abandoned {
    /// Empty for orphans, which the broker may never return by itself; see custody.h.
    std::string holding_queue;
    /// What it held, addressed to the work queue.
    std::vector<amqp::Outgoing> copies;
};

/// How long a holding queue is left alone once it has a leader. RabbitMQ 3.10 forgets what a new one has
/// confirmed if it is killed sooner, and deleting one sooner can end all dead-lettering on its node.
inline constexpr io::Duration settling_time = std::chrono::milliseconds(1500);

bool may_strand_dead_letters(amqp::BrokerVersion version);

class Rescue {
public:
    /// `on_change` comes when a queue is done with.
    Rescue(io::Loop& loop, amqp::Connection& connection, amqp::Publisher& publisher, io::Callback on_change)
        : loop_(loop), connection_(connection), publisher_(publisher), on_change_(std::move(on_change)) {}

    /// Each time the work queues are in reach.
    void open();
    /// The connection is lost.
    void adopt(std::vector<Abandoned> queues);
    [[nodiscard]] bool empty() const { return wrecks_.empty(); }

private:
    struct Wreck {
        Wreck(io::Loop& loop, Abandoned abandoned, io::Address lost_node)
            : queue(std::move(abandoned)), node(std::move(lost_node)), settling(loop) {}

        Abandoned queue;
        io::Address node;
        std::optional<io::Dial> knock;
        io::Timer settling;
        int removals_tried = 0;
    };
    using Place = std::list<Wreck>::iterator;

    void examine(Place wreck);
    void hand_back(Place wreck);
    void remove(Place wreck);
    void forget(Place wreck);

    io::Loop& loop_;
    amqp::Connection& connection_;
    amqp::Publisher& publisher_;
    io::Callback on_change_;
    io::Address node_;
    std::list<Wreck> wrecks_;
};

}  // namespace warren::worker
