// Takeover at once. When a leader is killed, its guard ends the command and then tells the other nodes,
// which need not wait for the lease to run out. Where the word does not arrive, they still do.
#pragma once

#include <string>
#include <vector>

#include "warren/io/process/guard.h"
#include "warren/mesh/mesh.h"

namespace warren::probe {

/// The guard's note: who we are, and whom to tell. Those are `peers` and all neighbours that listen.
std::string last_release_note(const mesh::Mesh& mesh, const std::vector<io::Address>& peers);

io::Guard::Cleanup last_release(mesh::Security security);

}  // namespace warren::probe
