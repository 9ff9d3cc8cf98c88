// Reads the value of --topology: a named shape, a list of links, or a file of them.
#pragma once

#include <string>

#include "warren/algo/mesh/topology.h"

namespace warren::probe {

/// Throws Failure.
algo::mesh::Topology read_topology(const std::string& text, algo::Random& random);

}  // namespace warren::probe
