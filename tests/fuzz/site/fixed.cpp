// Any bytes as a message from a site with a fixed number: its type, a line feed, and its body.
#include "fixed_wire.h"
#include "warren/algo/invariant.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace lamport;
    const std::string bytes(reinterpret_cast<const char*>(data), size);
    const std::size_t end_of_type = bytes.find('\n');
    warren::amqp::Delivery delivery;
    delivery.properties.type = bytes.substr(0, end_of_type);
    delivery.body = bytes.substr(end_of_type + 1);
    try {
        const FixedMessage message = parse_fixed(delivery, {.id = 2, .sites = 3});
        WARREN_ASSERT(message.site == 1 || message.site == 3);
        WARREN_ASSERT(type_of(message) == delivery.properties.type);
    } catch (const io::BadValue&) {
        // The site would warn, and ignore it.
    }
    return 0;
}
