#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

namespace warren::algo {

/// Safra's termination detection (Dijkstra, EWD998) on a virtual ring. Messages are counted for
/// each link, so that those lost with a link or a node drop out of the sum at both ends.
class Safra {
public:
    using Site = std::uint64_t;

    struct Probe {
        std::uint64_t round = 0;
        std::int64_t in_flight = 0;
        bool black = false;
    };
    struct Pass {
        Site to = 0;
        Probe probe;
    };

    explicit Safra(Site self) : self_(self) {}

    void sent(Site neighbour) { ++balance_[neighbour]; }
    void received(Site neighbour);
    /// The link came or went: its count starts again.
    void reset_link(Site neighbour);

    /// Starts again on a new ring, whose first site decides. Probes of other rings must not arrive.
    void change_ring(const std::vector<Site>& ring);
    void receive(const Probe& probe) { probe_ = probe; }
    /// Call it whenever this site has nothing left to do, and will not until a message arrives.
    std::optional<Pass> idle();

    /// At the first site: every site is idle, and no message is in flight.
    [[nodiscard]] bool terminated() const { return terminated_; }

private:
    Site self_;
    Site next_ = 0;
    bool first_ = false;
    bool black_ = false;
    bool terminated_ = false;
    std::optional<Probe> probe_;
    std::map<Site, std::int64_t> balance_;
};

}  // namespace warren::algo
