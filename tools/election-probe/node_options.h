// The command line of election-probe node.
#pragma once

#include "health_check.h"
#include "warren/io/lines/input.h"
#include "warren/mesh/options.h"

namespace warren::probe {

struct NodeOptions {
    mesh::Options mesh;
    /// Its command may be empty.
    io::Launch launch;
    std::optional<CheckOptions> check;
    io::Style style = io::Style::json;
    io::InputOptions input{.framing = io::Framing::commands,
                           .in_background = io::InputOptions::InBackground::end_input};
};

/// Throws Failure.
NodeOptions parse_node_options(const io::Arguments& arguments);

}  // namespace warren::probe
