// Empties a work queue, and gives each of its tasks a result that says so. Where the broker does not let
// us take them one by one, the rest are purged without, and their submitters notice that by themselves.
#pragma once

#include <set>

#include "warren/amqp/publisher.h"

namespace warren::submit {

class Purge {
public:
    /// Starts at once. `done` may destroy this.
    Purge(io::Loop& loop, amqp::Connection& connection, const amqp::QueueInfo& queue,
          amqp::Channel::OnCount done);

private:
    void on_task(const amqp::Delivery& delivery);
    void watch();
    void stop_taking();
    void purge_rest();
    void end_if_answered();

    amqp::Connection& connection_;
    amqp::QueueInfo queue_;
    amqp::Channel::OnCount done_;
    amqp::Publisher publisher_;
    amqp::Channel channel_;
    amqp::ConsumerTag consumer_{};
    enum class Stage { taking, cancelling, answering, purging } stage_ = Stage::taking;
    std::uint32_t taken_ = 0;
    io::Instant last_progress_ = io::Clock::now();
    /// Result queues that are gone or full.
    std::set<std::string> deaf_;
    io::Timer timer_;
};

}  // namespace warren::submit
