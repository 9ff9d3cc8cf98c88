// Any lines as traces: the diagram comes to an end, and no text of theirs becomes markup.
#include <algorithm>

#include "diagram/space_time.h"
#include "warren/algo/invariant.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace lamport;
    SpaceTime drawing;
    for (const std::string_view line : io::split({reinterpret_cast<const char*>(data), size}, '\n')) {
        try {
            drawing.read(io::Record::from_json(std::string(line)));
        } catch (const io::BadValue&) {
            // It would be reported, and the next line read.
        }
    }
    const std::string svg = drawing.svg();
    WARREN_ASSERT(io::is_utf8(svg));
    WARREN_ASSERT(std::count(svg.begin(), svg.end(), '<') == std::count(svg.begin(), svg.end(), '>'));
    return 0;
}
