#include "warren/algo/mesh/topology.h"

#include <algorithm>

namespace warren::algo::mesh {
namespace {

// Padded with zeros, so that the ids sort as their numbers do.
Topology numbered_nodes(std::size_t nodes) {
    Topology topology;
    const std::size_t width = std::to_string(nodes).size();
    for (std::size_t node = 1; node <= nodes; ++node) {
        const std::string number = std::to_string(node);
        topology.ids.push_back(std::string(1, 'n').append(width - number.size(), '0').append(number));
    }
    return topology;
}

}  // namespace

Topology Topology::line(std::size_t nodes) {
    Topology topology = numbered_nodes(nodes);
    for (std::size_t node = 1; node < nodes; ++node) topology.links.emplace_back(node - 1, node);
    return topology;
}

Topology Topology::ring(std::size_t nodes) {
    Topology topology = line(nodes);
    if (nodes > 2) topology.links.emplace_back(0, nodes - 1);
    return topology;
}

Topology Topology::star(std::size_t nodes) {
    Topology topology = numbered_nodes(nodes);
    for (std::size_t node = 1; node < nodes; ++node) topology.links.emplace_back(0, node);
    return topology;
}

Topology Topology::grid(std::size_t nodes) {
    Topology topology = numbered_nodes(nodes);
    std::size_t width = 1;
    while (width * width < nodes) ++width;
    for (std::size_t node = 1; node < nodes; ++node) {
        if (node % width != 0) topology.links.emplace_back(node - 1, node);
        if (node >= width) topology.links.emplace_back(node - width, node);
    }
    return topology;
}

Topology Topology::complete(std::size_t nodes) {
    Topology topology = numbered_nodes(nodes);
    for (std::size_t node = 1; node < nodes; ++node) {
        for (std::size_t other = 0; other < node; ++other) topology.links.emplace_back(other, node);
    }
    return topology;
}

Topology Topology::random(std::size_t nodes, Random& random) {
    Topology topology = numbered_nodes(nodes);
    for (std::size_t node = 1; node < nodes; ++node) {
        topology.links.emplace_back(random.below(node), node);
        topology.links.emplace_back(random.below(nodes), node);
    }
    topology.simplify();
    return topology;
}

Topology Topology::figure_eight() {
    return {{"a", "b", "c", "d", "e"}, {{0, 1}, {0, 2}, {1, 2}, {2, 3}, {2, 4}, {3, 4}}};
}

void Topology::simplify() {
    for (auto& [first, second] : links) {
        if (first > second) std::swap(first, second);
    }
    std::erase_if(links, [](const Edge& link) { return link.first == link.second; });
    std::sort(links.begin(), links.end());
    links.erase(std::unique(links.begin(), links.end()), links.end());
}

}  // namespace warren::algo::mesh
