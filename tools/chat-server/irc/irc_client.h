// One IRC connection: registration, and the commands that change something.
#pragma once

#include <memory>

#include "hub/hub.h"
#include "warren/io/net/stream.h"

namespace warren::chat::irc {

/// `tls` is null for a plain connection.
std::unique_ptr<Client> make_client(Hub& hub, std::unique_ptr<io::Stream> stream, const io::TlsContext* tls);

}  // namespace warren::chat::irc
