// Brings a message (a rumour) to every node that is or becomes connected, once and in causal order.
//
// Each node passes what it delivers on to its neighbours. The ends of a new link first tell each other
// the last serial number that they have of each origin, and hand over the rest from a bounded history. So
// a rumour outlives its sender and crosses a healed split. Serial numbers show the repeats. Order holds
// because links keep it, and every node sends in the order in which it delivered.
#pragma once

#include <cstddef>
#include <deque>
#include <map>
#include <string>
#include <vector>

#include "warren/algo/mesh/message.h"

namespace warren::algo::mesh {

class Broadcast {
public:
    /// What is older than this much history is not handed over.
    static constexpr std::size_t history_bytes = std::size_t{4} << 20;
    /// Past this many senders, the one that has been quiet longest is forgotten.
    static constexpr std::size_t max_origins = 4096;

    explicit Broadcast(Incarnation self) : self_(self) {}

    void link_up(Incarnation neighbour, Effects& out) const;
    void link_down(Incarnation neighbour) { std::erase(listeners_, neighbour); }
    void say(std::string payload, Effects& out);
    void receive(Incarnation from, const Heard& heard, Effects& out);
    void receive(Incarnation from, Rumour rumour, Effects& out);

private:
    struct Origin {
        std::uint64_t serial = 0;
        std::uint64_t last_delivery = 0;
    };

    void trim();

    Incarnation self_;
    std::uint64_t serial_ = 0;
    std::uint64_t deliveries_ = 0;
    std::map<Incarnation, Origin> origins_;
    std::deque<Rumour> history_;
    std::size_t bytes_ = 0;
    std::vector<Incarnation> listeners_;  ///< Neighbours that have caught up.
};

}  // namespace warren::algo::mesh
