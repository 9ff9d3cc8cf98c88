// Any bytes as a message of a region's stream, folded as every reader folds it, as a checkpoint, and as a
// message of the archive.
#include "region/log_codec.h"
#include "warren/io/base/failure.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    const std::string bytes(reinterpret_cast<const char*>(data), size);
    try {
        algo::region::State state;
        for (const auto& entry : courier::decode_entries(bytes)) state.apply(entry);
    } catch (const io::Failure&) {
    }
    try {
        static_cast<void>(courier::encode_snapshot(courier::decode_snapshot(bytes)));
    } catch (const io::Failure&) {
    }
    static_cast<void>(courier::encode_ended(courier::decode_ended(bytes)));
    return 0;
}
