// What the mesh's simulation tests share: small networks, and a search for a seed that fails.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "warren/algo/mesh/simulator.h"

namespace warren::algo::mesh {

using Problem = std::optional<std::string>;
using Tamper = std::function<bool(Message&)>;
using Scenario = Problem (*)(std::uint64_t seed, const Tamper& tamper);

inline Topology small_topology(Random& random) {
    const std::size_t nodes = 2 + random.below(5);
    switch (random.below(6)) {
    case 0:
        return Topology::line(nodes);
    case 1:
        return Topology::ring(nodes);
    case 2:
        return Topology::star(nodes);
    case 3:
        return Topology::grid(nodes);
    case 4:
        return Topology::figure_eight();
    default:
        return Topology::random(nodes, random);
    }
}

/// Empty if every seed passes.
inline std::string first_problem(Scenario scenario, std::uint64_t seeds, const Tamper& tamper = {}) {
    for (std::uint64_t seed = 1; seed <= seeds; ++seed) {
        if (const Problem problem = scenario(seed, tamper)) {
            return *problem + " (seed " + std::to_string(seed) + ")";
        }
    }
    return "";
}

/// A bug planted in every message of one kind.
template <class Kind>
Tamper spoil(void (*change)(Kind&)) {
    return [change](Message& message) {
        if (auto* kind = std::get_if<Kind>(&message)) change(*kind);
        return true;
    };
}

}  // namespace warren::algo::mesh
