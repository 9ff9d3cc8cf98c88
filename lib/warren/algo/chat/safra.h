// Finds out that all sites are idle and no message is on its way (Safra's algorithm; Dijkstra, EWD998).
//
// Asking each site in turn is not enough: a message may wake one that has answered already. So a probe
// goes round a ring, and each site, once idle, adds its messages sent less received. A site that has
// received since the last probe marks it black. A probe that returns unmarked with a sum of 0 proves the
// end; otherwise the first site sends another.
//
// Messages are counted for each link, so those lost with a link drop out of the sum at both its ends.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

namespace warren::algo {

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
