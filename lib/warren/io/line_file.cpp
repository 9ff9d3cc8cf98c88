#include "warren/io/line_file.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <utility>

namespace warren::io {
namespace {

// A device or a pipe has none.
off_t size_of_content(int descriptor) {
    struct stat status {};
    return fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode) ? status.st_size : 0;
}

}  // namespace

LineFile::LineFile(Loop& loop, std::string path)
    : path_(std::move(path)), file_(open_for_appending(path_)), sync_(loop, [this] { sync(); }) {}

std::string LineFile::read_lines(const std::function<void(std::string_view)>& on_line) const {
    std::string line;
    std::array<char, 65536> block;
    for (off_t at = 0, size = size_of_content(file_.get()); at < size;) {
        const ssize_t count = pread(file_.get(), block.data(), block.size(), at);
        if (count < 0) throw_errno(ExitCode::no_input, "cannot read " + path_);
        if (count == 0) break;
        at += count;
        std::string_view rest(block.data(), static_cast<std::size_t>(count));
        for (auto end = rest.find('\n'); end != std::string_view::npos; end = rest.find('\n')) {
            on_line(line.append(rest.substr(0, end)));
            line.clear();
            rest.remove_prefix(end + 1);
        }
        line += rest;
    }
    return line;
}

void LineFile::cut_tail(std::size_t bytes) {
    if (bytes > 0 && ftruncate(file_.get(), size_of_content(file_.get()) - static_cast<off_t>(bytes)) < 0) {
        throw_errno(ExitCode::write_failed, "cannot repair " + path_);
    }
}

void LineFile::append(std::string_view line) {
    unwritten_.append(line).push_back('\n');
    sync_.schedule();
}

void LineFile::when_synced(Callback callback) {
    waiting_.push_back(std::move(callback));
    sync_.schedule();
}

void LineFile::sync() {
    const std::string lines = std::exchange(unwritten_, {});
    const std::vector<Callback> waiting = std::exchange(waiting_, {});
    if (failed_) return;
    if (!lines.empty()) {
        const off_t size = size_of_content(file_.get());
        try {
            write_all(file_.get(), lines, path_);
            sync_file(file_.get(), path_);
        } catch (const Failure&) {
            failed_ = true;
            [[maybe_unused]] const int else_the_next_reader_repairs = ftruncate(file_.get(), size);
            throw;
        }
    }
    for (const Callback& callback : waiting) callback();
}

}  // namespace warren::io
