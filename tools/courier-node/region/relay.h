// A region's queue of couriers. The broker counts its consumers, and gives its messages to one of them.
//
// The broker's cost is per message and reader, so the couriers of a busy region send their entries
// here, and that one appends them to the log in bundles. It decides nothing and may lose any of them.
#pragma once

#include <vector>

#include "common/runtime.h"

namespace warren::courier {

class Relay {
public:
    /// `arrived` comes when there is something to `take`.
    void open(amqp::Connection& connection, const Region& region, const io::Callback& arrived);
    void close() { channel_.close(); }
    [[nodiscard]] bool is_open() const { return channel_.is_open(); }

    void send(const std::string& entry);
    /// Encoded entries, which together are well below a segment of the stream.
    std::vector<std::string> take() { return std::exchange(waiting_, {}); }
    [[nodiscard]] std::size_t waiting() const { return waiting_.size(); }

private:
    amqp::Channel channel_;
    std::string queue_;
    std::vector<std::string> waiting_;
};

}  // namespace warren::courier
