// A file of lines that is only appended to, and survives a crash at any moment. The lines of one turn
// of the loop share one write and one sync. A failed write throws Failure (write_failed).
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "warren/io/base/file.h"
#include "warren/io/base/pieces.h"
#include "warren/io/loop/loop.h"

namespace warren::io {

class LineFile {
public:
    /// A file of `events` may have several writers, each of which mends what a killed one has left.
    enum class Content { own_lines, events };

    LineFile(Loop& loop, std::string path, Content content = Content::own_lines);

    /// Reads the whole lines, and returns what follows the last one: a crash may have torn it.
    std::string read_lines(const std::function<void(std::string_view)>& on_line) const;
    /// The same for lines of any length.
    Abridged read_abridged(const std::function<void(const Abridged&)>& on_line) const;
    void cut_tail(std::size_t bytes);

    void append(std::string_view line);
    /// With its line break. A long line is written at once.
    void append_pieces(const Pieces& line);
    /// Calls back once all that was appended is on the disk; never from inside this call.
    void when_synced(Callback callback);
    void sync();

    [[nodiscard]] int descriptor() const { return file_.get(); }
    [[nodiscard]] const std::string& path() const { return path_; }

private:
    template <typename Line>
    Line read_as(const std::function<void(const Line&)>& on_line, off_t from = 0) const;
    void mend_events();
    /// `rest` may be empty.
    void write_out(const Pieces& rest);

    std::string path_;
    Content content_;
    Fd file_;
    std::string unwritten_;
    std::vector<Callback> waiting_;
    bool failed_ = false;
    Deferred sync_;
};

}  // namespace warren::io
