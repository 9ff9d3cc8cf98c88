// The mesh's frames as typed values. Protocol Buffers, where a LinkReply is a Verdict, stay behind
// this header.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "warren/algo/mesh/leader_lease.h"
#include "warren/algo/mesh/message.h"

namespace warren::mesh {

inline constexpr std::size_t max_id_bytes = 64;
inline constexpr std::size_t max_payload = std::size_t{8} << 20U;
inline constexpr std::size_t max_mesh_frame = 2 * max_payload;

}  // namespace warren::mesh

namespace warren::mesh::wire {

/// From a later version.
struct Unknown {};
struct Hello {
    algo::Member sender;
    std::string application;
};
enum class LinkReply { welcome, already_linked, disconnect, leaving };
/// The application's own bytes, for a neighbour.
struct Direct {
    std::string payload;
};
struct Inquiry {
    bool elect = false;
    /// Who is to take the lead.
    algo::Incarnation appoint = algo::nobody;
    /// A dead node whose command is gone.
    algo::Incarnation release_for = algo::nobody;
};
struct Status {
    std::shared_ptr<const algo::View> view;
    bool electing = false;
    /// The first release does not tell.
    std::optional<std::vector<algo::mesh::LeaseUser>> lease_users;
    /// The ids of former members that had a command.
    std::vector<std::string> absent_hosts;
};

using Frame = std::variant<Unknown, Hello, LinkReply, Direct, algo::mesh::Message, Inquiry, Status>;

std::string encode(const Frame& frame);
/// Throws BadValue for bytes that no sound node would send.
Frame decode(std::string_view bytes);

}  // namespace warren::mesh::wire
