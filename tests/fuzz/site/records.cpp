// What a site reads from the broker: messages, ledger entries, and the variables inside them.
#include "warren/io/base/failure.h"
#include "warren/site/codec.h"
#include "warren/site/variables.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren::site;
    const std::string_view bytes(reinterpret_cast<const char*>(data), size);
    decode_envelope(bytes);
    try {
        if (size % 2 == 0) locks::fold({decode_entry(bytes)}, Variables::apply_deltas);
        Variables::apply_deltas({}, {bytes});
    } catch (const warren::io::BadValue&) {
        // A refusal is the right answer.
    }
    return 0;
}
