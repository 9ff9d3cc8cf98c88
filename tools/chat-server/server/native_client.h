// The server's end of `chat-server connect` and `send`.
#pragma once

#include <memory>

#include "hub/hub.h"
#include "warren/mesh/framed_socket.h"

namespace warren::chat {

std::unique_ptr<Client> make_native_client(Hub& hub, std::unique_ptr<mesh::FramedSocket> socket);

}  // namespace warren::chat
