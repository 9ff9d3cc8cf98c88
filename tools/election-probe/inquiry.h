// A probe's connection to one node.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "warren/mesh/framed_socket.h"
#include "warren/mesh/options.h"
#include "warren/mesh/wire.h"

namespace warren::probe {

struct InquiryHandlers {
    io::Callback on_open;
    /// Again after each election, for as long as the socket is kept.
    std::function<void(const mesh::wire::Status&)> on_status;
    mesh::OnFailure on_failure;
};

std::unique_ptr<mesh::FramedSocket> inquire(io::Loop& loop, const io::Address& address, const mesh::Tls& tls,
                                            io::Duration timeout, mesh::wire::Inquiry inquiry,
                                            InquiryHandlers handlers);

/// Throws Failure (usage) for a bad one, or if there is none.
std::vector<io::Address> parse_addresses(const std::vector<std::string>& operands);
void add_timeout_flag(io::Flags& flags, std::string_view help, io::Duration& timeout);

}  // namespace warren::probe
