// --output: result lines, appended and synced, each once however often a crash repeats it.
#pragma once

#include "results/fingerprints.h"
#include "warren/io/lines/line_file.h"

namespace warren::submit {

class ResultFile {
public:
    ResultFile(io::Loop& loop, const std::string& path);

    /// Whether an earlier run has written a line with this identity (see result_line.h), and a failure.
    [[nodiscard]] bool had(std::string_view identity) const { return earlier_.contains(identity); }
    [[nodiscard]] bool had_failure(std::string_view identity) const { return failures_.contains(identity); }
    void append(const io::Pieces& line) { file_.append_pieces(line); }
    void when_synced(io::Callback callback) { file_.when_synced(std::move(callback)); }
    void sync() { file_.sync(); }

private:
    io::LineFile file_;
    Fingerprints earlier_;
    Fingerprints failures_;
};

}  // namespace warren::submit
