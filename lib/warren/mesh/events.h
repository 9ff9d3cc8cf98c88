// The output lines that every tool on the mesh has in common.
#pragma once

#include "warren/io/lines/json.h"
#include "warren/mesh/links.h"

namespace warren::mesh {

/// The leader's id, or null.
io::Json leader_id(const algo::View& view);

io::Object link_event(const Neighbour& neighbour, LinkState state, std::string_view why);
io::Object leader_event(const algo::View& view);
io::Object status_event(const algo::View& view);
/// The reply to a call for an election.
io::Object elected_event(const algo::View& view, io::Duration took);

}  // namespace warren::mesh
