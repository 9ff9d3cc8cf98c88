#include "delivery/holding_queue_removal.h"

namespace warren::worker {
namespace {

/// It outlasts the election of a leader.
constexpr io::Duration removal_timeout = std::chrono::seconds(20);

}  // namespace

HoldingQueueRemoval::HoldingQueueRemoval(io::Loop& loop, const amqp::BrokerOptions& broker, std::string queue,
                                         io::Callback on_end)
    : queue_(std::move(queue)),
      on_end_(std::move(on_end)),
      settling_(loop),
      deadline_(loop),
      connection_(loop, broker, amqp::Connection::AtStart::keep_trying,
                  {.on_open = [this] { try_to_remove(); }, .on_lost = [this] { settling_.cancel(); }},
                  amqp::Connection::Logging::silent) {
    deadline_.start(removal_timeout, [this] { end(); });
}

void HoldingQueueRemoval::try_to_remove() {
    amqp::Channel channel = connection_.open_channel([this](const amqp::ChannelError&) { end(); });
    // Only a leader answers a purge.
    channel.purge_queue(queue_, [this, channel](std::uint32_t) {
        settling_.start(settling_time, [this, channel = channel]() mutable {
            channel.delete_queue(queue_, [this] { end(); });
        });
    });
}

void HoldingQueueRemoval::end() {
    settling_.cancel();
    deadline_.cancel();
    // By a timer, since a connection must not be destroyed inside one of its callbacks.
    connection_.close([this] { deadline_.start({}, on_end_); });
}

}  // namespace warren::worker
