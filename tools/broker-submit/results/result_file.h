// --output: result lines, appended and synced, each once however often a crash repeats it.
#pragma once

#include "results/fingerprints.h"
#include "warren/io/lines/line_file.h"

namespace warren::submit {

/// What makes a result line the same as another: its id and run, or without a run the whole line. So
/// too for one that stands in for a dropped task, since the real one may yet follow.
std::string_view identity_of(std::string_view line);

class ResultFile {
public:
    ResultFile(io::Loop& loop, const std::string& path);

    /// Whether an earlier run has written it.
    [[nodiscard]] bool had(std::string_view line) const { return earlier_.contains(identity_of(line)); }
    void append(std::string_view line) { file_.append(line); }
    void when_synced(io::Callback callback) { file_.when_synced(std::move(callback)); }
    void sync() { file_.sync(); }

private:
    io::LineFile file_;
    Fingerprints earlier_;
};

}  // namespace warren::submit
