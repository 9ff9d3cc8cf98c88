#include "common/receipts.h"

namespace warren::courier {

Receipts::Receipts(io::Loop& loop, io::Output& output, int descriptor)
    : output_(output),
      descriptor_(descriptor),
      is_file_(io::is_regular_file(descriptor)),
      flush_(loop, [this] { flush(); }) {}

void Receipts::add(const amqp::Channel& channel, amqp::DeliveryTag tag) {
    due_.emplace_back(channel, tag);
    ++unacknowledged_;
    flush_.schedule();
}

void Receipts::flush(io::Callback done) {
    output_.when_written([this, batch = std::exchange(due_, {}), done = std::move(done)]() mutable {
        if (is_file_ && !batch.empty()) io::sync_file(descriptor_, "the output");
        for (auto& [channel, tag] : batch) channel.ack(tag);
        unacknowledged_ -= batch.size();
        if (done) done();
    });
}

}  // namespace warren::courier
