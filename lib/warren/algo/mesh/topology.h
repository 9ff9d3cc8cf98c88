// The shapes of network that the mesh simulator runs on.
#pragma once

#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "warren/algo/random.h"

namespace warren::algo::mesh {

struct Topology {
    using Edge = std::pair<std::size_t, std::size_t>;

    static Topology line(std::size_t nodes);
    static Topology ring(std::size_t nodes);
    static Topology star(std::size_t nodes);
    /// As near to a square as the number allows.
    static Topology grid(std::size_t nodes);
    static Topology complete(std::size_t nodes);
    /// Connected, with about two links for each node.
    static Topology random(std::size_t nodes, Random& random);
    /// The triangles a-b-c and c-d-e.
    static Topology figure_eight();

    /// Removes loops and repeated links.
    void simplify();

    std::vector<std::string> ids;
    std::vector<Edge> links;  ///< Indices into `ids`.
};

}  // namespace warren::algo::mesh
