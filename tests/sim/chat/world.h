// Nodes and the links between them, with messages that arrive in a seeded random order.
#pragma once

#include <cstdint>
#include <deque>
#include <iterator>
#include <map>
#include <optional>
#include <utility>

#include "warren/algo/random.h"

namespace warren::sim {

using Id = std::uint64_t;

template <typename Container>
auto pick(algo::Random& random, Container& items) {
    return std::next(items.begin(), static_cast<std::ptrdiff_t>(random.below(items.size())));
}

enum class Order { fifo, any };

template <typename Message>
class Wires {
public:
    struct Arrival {
        Id from;
        Id to;
        Message message;
    };

    void send(Id from, Id to, Message message) { queues_[{from, to}].push_back(std::move(message)); }

    void cut(Id a, Id b) {
        queues_.erase({a, b});
        queues_.erase({b, a});
    }

    std::optional<Arrival> next(algo::Random& random, Order order = Order::fifo) {
        if (queues_.empty()) return std::nullopt;
        const auto wire = pick(random, queues_);
        const auto message = order == Order::fifo ? wire->second.begin() : pick(random, wire->second);
        Arrival arrival{wire->first.first, wire->first.second, std::move(*message)};
        wire->second.erase(message);
        if (wire->second.empty()) queues_.erase(wire);
        return arrival;
    }

    bool empty() const { return queues_.empty(); }

private:
    std::map<std::pair<Id, Id>, std::deque<Message>> queues_;
};

}  // namespace warren::sim
