// Any bytes as a list of links for election-probe simulate: in a file, and on the command line.
#include <sys/mman.h>

#include "shapes.h"
#include "warren/algo/invariant.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/file.h"

namespace {

using namespace warren;

void check_topology(const std::string& argument) {
    algo::Random random(1);
    try {
        const algo::mesh::Topology topology = probe::read_topology(argument, random);
        WARREN_ASSERT(!topology.ids.empty());
        for (const auto& [first, second] : topology.links)
            WARREN_ASSERT(first != second && first < topology.ids.size() && second < topology.ids.size());
    } catch (const io::Failure&) {
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    const std::string bytes(reinterpret_cast<const char*>(data), size);
    const io::Fd file(memfd_create("links", 0));
    io::write_all(file.get(), bytes, "the links");
    check_topology("/proc/self/fd/" + std::to_string(file.get()));
    // The comma keeps it from naming a real file.
    check_topology("," + bytes);
    return 0;
}
