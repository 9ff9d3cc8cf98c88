// The settings of a mesh node, and the flags that every tool on the mesh has for them.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "warren/algo/mesh/candidacy.h"
#include "warren/io/cli/flags.h"
#include "warren/io/net/tls.h"
#include "warren/mesh/handshake.h"

namespace warren::mesh {

/// A shared secret, certificates, or nothing.
using Security = io::Protection;

struct Options {
    /// Empty for the host name.
    std::string id;
    std::optional<io::Address> listen;
    std::vector<io::Address> peers;
    io::Duration link_timeout = std::chrono::seconds(3);
    /// 0 for none.
    std::uint32_t quorum = 0;
    std::string state_dir;
    Security security;
    /// Has no flag. Nodes of different applications refuse to link.
    std::string application;
    /// Has no flag here, since it matters only where Mesh::seek_lease is used.
    io::Duration lease = std::chrono::seconds(3);
    /// Has no flags here. Without one, the greatest id leads.
    std::optional<algo::Candidacy> candidacy;
};

void add_flags(io::Flags& flags, Options& options);
/// For a command that only dials a node.
void add_flags(io::Flags& flags, Security& security);

/// As Address::parse, but without port 0.
io::Address parse_peer(std::string_view text);

/// For Service::mesh and Service::control. Throw Failure if the flags do not go together.
Tls dialling_tls(const Security& security);
Tls listening_tls(const Security& security);

}  // namespace warren::mesh
