// Reliable broadcast by flooding. The two ends of a new link first hand each other what the other
// lacks, so a rumour outlives its sender and crosses a healed split.
#pragma once

#include <cstddef>
#include <deque>
#include <map>
#include <string>
#include <vector>

#include "warren/algo/mesh/message.h"

namespace warren::algo::mesh {

/// Every node passes rumours on in the order it delivered them, and links are FIFO, so delivery
/// is causal as well as exactly once.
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
