#include "queue_stats.h"

#include <algorithm>

#include "warren/task/queues.h"

namespace warren::submit {

void take_census(amqp::Connection& connection, const std::string& queue, std::function<void(Census)> done) {
    connection.find_queue(queue, [&connection, queue, done = std::move(done)](const amqp::QueueInfo* work) {
        if (work == nullptr) return done({});
        const Census census{work->messages, work->consumers};
        // Other programs' workers are not in the roll call, and ours may be too busy to consume.
        amqp::Channel channel =
            connection.open_channel([census, done](const amqp::ChannelError&) { done(census); });
        channel.inspect_queue(task::roll_call_queue(queue).name,
                              [channel, census, done](const amqp::QueueInfo& roll) mutable {
                                  channel.close();
                                  done({census.waiting, std::max(census.workers, roll.consumers)});
                              });
    });
}

}  // namespace warren::submit
