// Saves a cursor, but only behind the output: what it covers has been synced to a file, or taken out of a
// pipe. So a crash of ours, or a reader that dies without reading, repeats messages and loses none.
#pragma once

#include "client/cursor.h"
#include "warren/io/lines/output.h"

namespace warren::chat {

class CursorKeeper {
public:
    /// All must outlive it.
    CursorKeeper(io::Loop& loop, io::Output& output, const CursorFile& file, const Cursor& cursor);

    /// The cursor has moved.
    void schedule();
    /// After the loop: writes the rest of the output and saves. Throws io::Failure.
    void finish();

private:
    void save_behind_output();

    io::Output& output_;
    const CursorFile& file_;
    const Cursor& cursor_;
    bool moved_ = false;
    bool saving_ = false;
    io::Timer timer_;
};

}  // namespace warren::chat
