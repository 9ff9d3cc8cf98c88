#include "results/result_file.h"

#include "warren/task/protocol.h"

namespace warren::submit {

std::string_view identity_of(std::string_view line) {
    // Neither text can stand inside a JSON string, where a quote is escaped.
    const std::string_view head = line.substr(0, line.find(R"(,"status":)"));
    static const std::string dropped = R"(,"status":"ERROR","reason":")" + std::string(task::dropped_reason);
    if (line.substr(head.size()).starts_with(dropped)) return line;
    return head.find(R"(,"run":)") != std::string_view::npos ? head : line;
}

ResultFile::ResultFile(io::Loop& loop, const std::string& path)
    : file_(loop, path, io::LineFile::Content::events) {
    file_.read_lines([&](std::string_view line) { earlier_.insert(identity_of(line)); });
}

}  // namespace warren::submit
