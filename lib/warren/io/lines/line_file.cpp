#include "warren/io/lines/line_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <thread>
#include <utility>

#include "warren/io/lines/json.h"

namespace warren::io {
namespace {

// A device or a pipe has none.
off_t size_of_content(int descriptor) {
    struct stat status {};
    return fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode) ? status.st_size : 0;
}

// Keeps other writers out. Not flock, which a script may hold on the same file around us.
class WriteTurn {
public:
    WriteTurn(int descriptor, const std::string& path) : descriptor_(descriptor) {
        const Instant deadline = Clock::now() + std::chrono::seconds(10);
        while (!set(F_WRLCK) && (errno == EAGAIN || errno == EACCES)) {
            if (Clock::now() > deadline)
                throw Failure(ExitCode::write_failed,
                              "cannot write " + path + ": another process keeps it locked");
            std::this_thread::sleep_for(std::chrono::microseconds(200));
        }
    }
    WriteTurn(const WriteTurn&) = delete;
    ~WriteTurn() { set(F_UNLCK); }

private:
    bool set(short type) const {
        const struct flock whole { .l_type = type, .l_whence = SEEK_SET };
        return fcntl(descriptor_, F_OFD_SETLK, &whole) == 0;
    }

    int descriptor_;
};

bool is_torn_event(std::string_view tail) {
    constexpr std::string_view start = R"({"event":")";
    if (!start.starts_with(tail.substr(0, start.size()))) return false;
    try {
        parse_members(tail);
        return false;
    } catch (const BadValue&) {
        return true;
    }
}

}  // namespace

LineFile::LineFile(Loop& loop, std::string path, Content content)
    : path_(std::move(path)),
      content_(content),
      file_(open_for_appending(path_)),
      sync_(loop, [this] { sync(); }) {
    if (content_ != Content::events) return;
    const WriteTurn turn(file_.get(), path_);
    mend_events();
    // A killed writer may have left lines that it never synced, and we are about to rely on them.
    sync_file(file_.get(), path_);
}

template <typename Line>
Line LineFile::read_as(const std::function<void(const Line&)>& on_line, off_t from) const {
    Line line;
    std::array<char, 65536> block;
    for (off_t at = from, size = size_of_content(file_.get()); at < size;) {
        const ssize_t count = pread(file_.get(), block.data(), block.size(), at);
        if (count < 0) throw_errno(ExitCode::no_input, "cannot read " + path_);
        if (count == 0) break;
        at += count;
        std::string_view rest(block.data(), static_cast<std::size_t>(count));
        for (auto end = rest.find('\n'); end != std::string_view::npos; end = rest.find('\n')) {
            line.append(rest.substr(0, end));
            on_line(line);
            line.clear();
            rest.remove_prefix(end + 1);
        }
        line.append(rest);
    }
    return line;
}

std::string LineFile::read_lines(const std::function<void(std::string_view)>& on_line) const {
    return read_as<std::string>(on_line);
}

Abridged LineFile::read_abridged(const std::function<void(const Abridged&)>& on_line) const {
    return read_as<Abridged>(on_line);
}

void LineFile::mend_events() {
    const off_t size = size_of_content(file_.get());
    char last = 0;
    if (size == 0 || (pread(file_.get(), &last, 1, size - 1) == 1 && last == '\n')) return;
    const Abridged tail = read_abridged([](const Abridged&) {});
    // Only a line that may be whole is worth holding.
    const std::string text = last == '}' || std::isspace(static_cast<unsigned char>(last)) != 0
                                 ? read_as<std::string>({}, size - static_cast<off_t>(tail.size()))
                                 : tail.text();
    is_torn_event(text) ? cut_tail(tail.size()) : write_all(file_.get(), "\n", path_);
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

void LineFile::append_pieces(const Pieces& line) {
    if (line(unwritten_)) write_out(line);
    sync_.schedule();
}

void LineFile::write_out(const Pieces& rest) {
    std::string text = std::exchange(unwritten_, {});
    if (std::exchange(failed_, true)) return;
    std::optional<WriteTurn> turn;
    if (content_ == Content::events) {
        turn.emplace(file_.get(), path_);
        mend_events();
    }
    const off_t size = size_of_content(file_.get());
    try {
        for (; rest && rest(text); text.clear()) write_all(file_.get(), text, path_);
        write_all(file_.get(), text, path_);
        sync_file(file_.get(), path_);
    } catch (const Failure&) {
        [[maybe_unused]] const int else_the_next_reader_repairs = ftruncate(file_.get(), size);
        throw;
    }
    failed_ = false;
}

void LineFile::sync() {
    const std::vector<Callback> waiting = std::exchange(waiting_, {});
    if (!unwritten_.empty()) write_out({});
    if (failed_) return;
    for (const Callback& callback : waiting) callback();
}

}  // namespace warren::io
