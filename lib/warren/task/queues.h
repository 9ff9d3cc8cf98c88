// The queues of the task protocol, as both of its ends need them.
#pragma once

#include <string>
#include <string_view>

#include "warren/amqp/publisher.h"

namespace warren::task {

/// Leaves room for the names that are built on a queue's or a client's.
inline constexpr std::size_t max_queue_name = 200;

/// Throws BadValue.
void check_queue_name(std::string_view name);

/// Each of Warren's workers consumes from this empty queue. That counts it also while it is too busy
/// to consume from the work queue.
amqp::QueueSpec presence_queue(const std::string& work_queue);

/// How many messages wait in `queues`. The answer comes after the deliveries that were under way.
void count_waiting(amqp::Channel channel, const std::vector<std::string>& queues,
                   std::function<void(std::size_t)> answer);

/// A persistent message about the task `id`, which comes back if `queue` is missing.
amqp::Outgoing message_for(const std::string& queue, const std::string& id, std::string body);

}  // namespace warren::task
