#include "result_file.h"

#include <sys/file.h>

#include "warren/io/json.h"

namespace warren::submit {
namespace {

constexpr std::string_view result_start = R"({"event":"result",)";

bool is_whole(std::string_view line) {
    try {
        io::parse_members(line);
        return true;
    } catch (const io::BadValue&) {
        return false;
    }
}

}  // namespace

std::string_view identity_of(std::string_view line) {
    // Neither text can stand inside a JSON string, where a quote is escaped.
    const std::string_view head = line.substr(0, line.find(R"(,"status":)"));
    return head.find(R"(,"run":)") != std::string_view::npos ? head : line;
}

ResultFile::ResultFile(io::Loop& loop, const std::string& path) : file_(loop, path) {
    // Several runs may append to one file. What looks torn while another is there may be its next line.
    const bool alone = flock(file_.descriptor(), LOCK_EX | LOCK_NB) == 0;
    const std::string tail =
        file_.read_lines([&](std::string_view line) { earlier_.insert(identity_of(line)); });
    if (alone && !tail.empty()) {
        const bool is_ours = result_start.starts_with(tail.substr(0, result_start.size()));
        if (is_ours && !is_whole(tail)) {
            file_.cut_tail(tail.size());
        } else {
            earlier_.insert(identity_of(tail));
            file_.append("");
        }
    }
    file_.sync();
    // A killed run may have written lines that it never synced, and we are about to rely on them.
    io::sync_file(file_.descriptor(), path);
    flock(file_.descriptor(), LOCK_SH | LOCK_NB);
}

}  // namespace warren::submit
