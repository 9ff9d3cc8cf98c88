// Any bytes as a packed file. What is unpacked stays inside its target, and can be packed again.
#include "warren/files/pack.h"

#include "tree/scratch.h"
#include "warren/algo/invariant.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/failure.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    const tree::Scratch scratch(tree::Scratch::fresh_path(io::temporary_folder() + "/warren-fuzz-"));
    const std::string_view bytes(reinterpret_cast<const char*>(data), size);
    try {
        files::Unpacker unpacker(scratch.path() + "/target", files::Unpacker::Durability::cached);
        unpacker.write(bytes.substr(0, size / 2));
        unpacker.write(bytes.substr(size / 2));
        files::Packer(scratch.path(), "target").read(size);
    } catch (const io::Failure&) {
    }
    for (const auto& entry : std::filesystem::directory_iterator(scratch.path()))
        WARREN_ASSERT(entry.path().filename() == "target");
    return 0;
}
