// Takes any bytes as a link would: cut into frames, decoded, and given to a node.
#include <cstddef>
#include <cstdint>

#include "warren/algo/invariant.h"
#include "warren/algo/mesh/node.h"
#include "warren/io/base/failure.h"
#include "warren/mesh/framing.h"
#include "warren/mesh/wire.h"

namespace {

using namespace warren;
using algo::mesh::Millis;

void feed(algo::mesh::Node& node, algo::Incarnation from, std::string_view bytes, Millis now) {
    mesh::wire::Frame frame = mesh::wire::decode(bytes);
    const std::string encoded = mesh::wire::encode(frame);
    WARREN_ASSERT(mesh::wire::encode(mesh::wire::decode(encoded)) == encoded);
    if (auto* message = std::get_if<algo::mesh::Message>(&frame))
        node.receive(from, std::move(*message), now);
    for (const auto& send : node.step(now).sends) mesh::wire::encode(send.message);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    if (size == 0) return 0;
    const std::size_t piece = std::size_t{data[0]} + 1;
    const std::string_view stream(reinterpret_cast<const char*>(data) + 1, size - 1);

    Millis now{0};
    algo::mesh::Node node({.id = "a", .incarnation = 1, .candidacy = algo::Candidacy{}}, 0, {Millis(100)},
                          now);
    node.seek_lease(true);
    node.link_up(2);
    node.link_up(3);
    mesh::FrameReader reader(4096);
    algo::Incarnation from = 2;
    try {
        for (std::size_t offset = 0; offset < stream.size(); offset += piece) {
            reader.append(stream.substr(offset, piece));
            while (const auto item = reader.next()) {
                now += Millis(30);
                if (item->kind == mesh::FrameReader::Kind::frame) feed(node, from, item->bytes, now);
                if (item->bytes.empty()) from ^= 1U;  // An empty frame changes the neighbour.
            }
        }
    } catch (const io::BadValue&) {
        // A link would close here.
    }
    return 0;
}
