// Answers the questions that come to this worker by one route; see task/roll_call.h.
// The work does not depend on that, so a failure here is only tried again later.
#pragma once

#include "delivery/consumers.h"
#include "warren/task/queues.h"

namespace warren::worker {

class Presence {
public:
    /// Only `presence_queue` counts the worker. See task/queues.h.
    enum class Route { presence_queue, control_exchange };
    using Report = std::function<task::WorkerReport(const std::string& queue, const task::RollQuestion&)>;

    Presence(io::Loop& loop, amqp::Connection& connection, const std::vector<std::string>& queues,
             Route route, Consumers& consumers, Report report)
        : connection_(connection),
          queues_(queues),
          route_(route),
          consumers_(consumers),
          report_(std::move(report)),
          retry_(loop) {}

    /// Each time the connection has opened.
    void open();
    void close();

private:
    /// Returns the name of the queue in which the questions come.
    std::string declare_for(const std::string& queue);
    void answer(const std::string& queue, const amqp::Delivery& question);

    amqp::Connection& connection_;
    const std::vector<std::string>& queues_;
    Route route_;
    Consumers& consumers_;
    Report report_;
    amqp::Channel channel_;
    io::Timer retry_;
    /// Since a question last came through.
    std::uint64_t failures_ = 0;
};

}  // namespace warren::worker
