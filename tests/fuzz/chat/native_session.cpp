// Any frames from two clients of `chat-server connect`, each after a byte that says whose it is and ended
// by the byte 0xff. Every message that they are sent must be one that a client accepts.
#include "chat.pb.h"
#include "lone_server.h"
#include "server/native_client.h"
#include "state/codec.h"
#include "warren/io/base/text.h"
#include "warren/mesh/framing.h"

namespace warren::chat {
namespace {

struct Pending {
    void check_heard() {
        reader.append(read_all_that_waits(socket));
        while (const auto item = reader.next()) {
            wire::ServerFrame frame;
            WARREN_ASSERT(frame.ParseFromArray(item->bytes.data(), static_cast<int>(item->bytes.size())));
            for (const wire::Event& event : frame.events()) {
                if (event.has_message()) WARREN_ASSERT(io::is_utf8(from_wire(event.message()).text));
            }
        }
    }

    io::Fd socket;
    mesh::FrameReader reader{mesh::FramedSocket::default_frame_limit};
};

}  // namespace
}  // namespace warren::chat

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    chat::LoneServer server;
    const auto make_client = [&](std::unique_ptr<io::Stream> stream) {
        return chat::make_native_client(
            server.hub(), std::make_unique<mesh::FramedSocket>(server.loop(), std::move(stream)));
    };
    std::array visitors{chat::Pending{server.connect(make_client)},
                        chat::Pending{server.connect(make_client)}};
    for (const std::string_view piece : io::split({reinterpret_cast<const char*>(data), size}, '\xff')) {
        if (piece.empty()) continue;
        const std::string said =
            mesh::frame_header(static_cast<std::uint32_t>(piece.size() - 1)).append(piece.substr(1));
        send(visitors.at(static_cast<unsigned char>(piece[0]) % 2U).socket.get(), said.data(), said.size(),
             MSG_NOSIGNAL);
        server.work();
        for (chat::Pending& pending : visitors) pending.check_heard();
    }
    return 0;
}
