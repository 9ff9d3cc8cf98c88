// Between the values of model.h and the messages of chat.proto, where a token's Report is a Census.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <variant>

#include "state/model.h"
#include "warren/algo/chat/safra.h"
#include "warren/algo/chat/token_mutex.h"

namespace warren::chat {

namespace wire {
class Clock;
class Identity;
class Message;
}  // namespace wire

enum class ShutdownStep : std::uint8_t { request = 1, drain = 2, stop = 3 };

/// All that one server sends another.
struct PeerFrame {
    std::variant<std::monostate, algo::CausalBroadcast::Packet, algo::TokenMutex::Message, algo::Safra::Probe,
                 ShutdownStep>
        what;
    std::uint64_t term = 0;  ///< For what belongs to one view.
};

std::string encode_payload(const Payload& payload);
/// What cannot be read, or is of a later version, gives monostate.
Payload decode_payload(const std::string& bytes, Origin origin);

std::string encode_peer_frame(const PeerFrame& frame);
PeerFrame decode_peer_frame(std::string_view bytes);

std::string encode_update(const algo::CausalBroadcast::Update& update);
/// Null if it cannot be read.
algo::CausalBroadcast::UpdatePtr decode_update(std::string_view bytes);

void to_wire(const VectorClock& clock, wire::Clock& out);
VectorClock from_wire(const wire::Clock& clock);
void to_wire(const Identity& identity, wire::Identity& out);
void to_wire(const Message& message, wire::Message& out);
Message from_wire(const wire::Message& message);

}  // namespace warren::chat
