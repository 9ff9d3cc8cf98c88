// What a worker reads from others: a driver's output, and a package as the archive sends it.
#include <utility>

#include "packages/driver_output.h"
#include "tree/bundle.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    std::string_view bytes(reinterpret_cast<const char*>(data), size);
    for (const worker::Dialect dialect : {worker::Dialect::proto, worker::Dialect::json}) {
        try {
            worker::DriverOutput output(dialect, [](const task::Status&) {});
            output.feed(bytes);
            output.finish();
        } catch (const io::BadValue&) {
        }
    }
    try {
        tree::Inspector inspector({.bytes = 1U << 20U, .entries = 100}, nullptr, {});
        tree::read_tar([&] { return std::exchange(bytes, {}); }, inspector);
        inspector.finish();
    } catch (const io::BadValue&) {
    }
    return 0;
}
