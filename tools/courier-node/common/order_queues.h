// The exchange that all orders go to, and the queues behind it.
#pragma once

#include "common/runtime.h"

namespace warren::courier {

struct OrderQueues {
    void add_flags(io::Flags& flags);
    /// Declares the exchange, and the queues of the routers and the loggers. `done` learns of the routers'.
    void declare(Runtime& runtime, const amqp::Channel::OnQueue& done) const;

    [[nodiscard]] std::string route_queue() const { return queue("route"); }
    [[nodiscard]] std::string log_queue() const { return queue("log"); }
    [[nodiscard]] std::string dead_queue() const { return queue("dead"); }

    std::string exchange = "warren.orders";

private:
    [[nodiscard]] std::string queue(std::string_view role) const;
};

}  // namespace warren::courier
