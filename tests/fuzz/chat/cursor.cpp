// Any bytes as --since and as a cursor's file. A cursor that is read must be read the same once saved.
#include "client/cursor.h"

#include <unistd.h>

#include <cstdint>
#include <filesystem>

#include "state/times.h"
#include "warren/algo/invariant.h"
#include "warren/io/base/failure.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    const std::string_view bytes(reinterpret_cast<const char*>(data), size);
    try {
        chat::parse_since(bytes, chat::wall_stamp());
    } catch (const io::BadValue&) {  // Wrong usage.
    }
    const std::string path = std::filesystem::temp_directory_path() / ("cursor-" + std::to_string(getpid()));
    io::write_all(io::open_for_appending(path).get(), bytes, path);
    const chat::CursorFile file(path);
    std::optional<chat::Cursor> cursor;
    try {
        cursor = file.load("#all");
    } catch (const io::BadValue&) {  // The user is told why.
    }
    if (cursor) {
        file.save(*cursor);
        const auto again = file.load("#all");
        WARREN_ASSERT(again && again->latest == cursor->latest && again->seen.size() == cursor->seen.size());
    }
    for (const char* suffix : {"", ".lock"}) std::filesystem::remove(path + suffix);
    return 0;
}
