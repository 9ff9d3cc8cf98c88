// Any bytes as the output of a package's driver.
#include "packages/driver_output.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    for (const worker::Dialect dialect : {worker::Dialect::proto, worker::Dialect::json}) {
        try {
            worker::DriverOutput output(dialect, [](const task::Status&) {});
            output.feed({reinterpret_cast<const char*>(data), size});
            output.finish();
        } catch (const io::BadValue&) {
        }
    }
    return 0;
}
