// Whatever a log holds, an append keeps its whole lines and adds one that the next server finds.
#include <sys/mman.h>

#include <cstdint>

#include "server/log_file.h"
#include "warren/algo/invariant.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    const std::string_view bytes(reinterpret_cast<const char*>(data), size);
    const io::Fd file(::memfd_create("log", MFD_CLOEXEC));
    const std::string path = "/proc/self/fd/" + std::to_string(file.get());
    io::write_all(file.get(), bytes, path);

    const chat::Message message{{7, "ann"}, 2, "#all", 0, "hi"};
    const auto outcome = chat::LogFile(path).append({message}, 5);
    const std::string after = io::read_file(path, size + 1024);
    if (outcome == chat::LogFile::AppendResult::fenced) {
        WARREN_ASSERT(after == bytes);
    } else {
        WARREN_ASSERT(after.starts_with(bytes.substr(0, bytes.rfind('\n') + 1)) && after.ends_with('\n'));
        WARREN_ASSERT(chat::LogFile(path).contains(message));
    }
    return 0;
}
