// Any bytes as frames from another server, each after its length, given to a server's copy of the chat.
#include "state/codec.h"
#include "state/replica.h"
#include "warren/io/base/failure.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren::chat;
    const auto ignore = [](const Event&) {};
    Replica replica({1, "a"}, {}, ignore);
    replica.link_up(2);
    replica.change_view({{1, "a"}, {2, "b"}}, {});
    try {
        for (std::string_view rest(reinterpret_cast<const char*>(data), size); !rest.empty();) {
            const std::string_view bytes = rest.substr(1, static_cast<unsigned char>(rest.front()));
            rest.remove_prefix(1 + bytes.size());
            const PeerFrame frame = decode_peer_frame(bytes);
            encode_peer_frame(frame);
            if (const auto* packet = std::get_if<Replica::Packet>(&frame.what)) replica.receive(2, *packet);
            for (auto& [to, packet] : replica.flush()) encode_peer_frame({std::move(packet)});
        }
        for (FailoverReplay all(replica.history(), replica.broadcast(), {}, 0); all.tell_page(ignore);) {
        }
    } catch (const warren::io::BadValue&) {
        // The link would be dropped.
    }
    return 0;
}
