// Acknowledges deliveries once the lines about them have left us: written, and synced if they went to a file.
#pragma once

#include "warren/amqp/channel.h"
#include "warren/io/lines/output.h"

namespace warren::courier {

class Receipts {
public:
    /// `descriptor` is the one behind `output`.
    Receipts(io::Loop& loop, io::Output& output, int descriptor = 1);

    void add(const amqp::Channel& channel, amqp::DeliveryTag tag);
    /// Calls back once all that was added is acknowledged.
    void flush(io::Callback done = {});
    [[nodiscard]] bool waiting() const { return unacknowledged_ > 0; }

private:
    io::Output& output_;
    int descriptor_;
    bool is_file_;
    std::vector<std::pair<amqp::Channel, amqp::DeliveryTag>> due_;
    std::size_t unacknowledged_ = 0;
    io::Deferred flush_;
};

}  // namespace warren::courier
