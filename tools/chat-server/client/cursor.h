// A reader's place in one room's history. It is a vector clock, so it means the same at every server.
#pragma once

#include <deque>
#include <optional>
#include <string>

#include "state/model.h"
#include "warren/io/base/file.h"

namespace warren::chat {

struct Cursor {
    /// Moves past a message. False if that was printed before.
    bool take(const Message& message, Origin origin, std::uint64_t count);
    /// Moves past all of these updates.
    void cover(const VectorClock& clock);

    std::string room;
    /// With `last`, where the first replay starts; 0 once that has ended.
    Stamp since = 0;
    std::optional<std::uint64_t> last;
    VectorClock seen;
    /// A message that was sent again during a split is another update on the other side, and `seen` does
    /// not show it there. So the latest are also known by their ids.
    std::deque<MessageId> latest;
};

/// The file of --cursor. All throw io::Failure.
class CursorFile {
public:
    /// Keeps other runs from the cursor for as long as it lives.
    explicit CursorFile(const std::string& path);

    /// Nothing if the file is missing or empty.
    [[nodiscard]] std::optional<Cursor> load(const std::string& room) const;
    void save(const Cursor& cursor) const;

private:
    std::string path_;
    io::Fd lock_;
};

}  // namespace warren::chat
