// Any bytes as an order or an answer from the broker. What is accepted must survive being sent on.
#include "common/messages.h"

#include "warren/algo/invariant.h"
#include "warren/io/base/failure.h"

namespace {

template <typename Message>
std::optional<Message> accepted(std::string_view body) {
    try {
        return Message::from_wire(body);
    } catch (const warren::io::BadValue&) {
        return std::nullopt;
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren::courier;
    const std::string_view body(reinterpret_cast<const char*>(data), size);
    if (const auto request = accepted<Request>(body)) {
        const Request again = Request::from_wire(request->to_wire());
        WARREN_ASSERT(again.order.id == request->order.id && again.region.key == request->region.key);
    }
    if (const auto answer = accepted<Answer>(body)) static_cast<void>(answer->line().text());
    static_cast<void>(Sender::of(body));
    return 0;
}
