#include "server/log_file.h"

#include <fmt/format.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>

#include "state/names.h"
#include "warren/io/base/clock.h"
#include "warren/io/base/failure.h"
#include "warren/io/lines/json.h"

namespace warren::chat {
namespace {

/// Longer than any line of ours, even one of control characters.
constexpr std::size_t log_block_bytes = std::size_t{1} << 20U;
/// No server's history reaches further back than this much of the file.
constexpr off_t log_memory_bytes = off_t{256} << 20U;
/// This much of the end of a line of ours holds its id.
constexpr std::size_t log_ending_bytes = 128;
constexpr std::string_view log_line_start = R"({"event":"message",)";
constexpr std::string_view log_id_key = R"(,"id":")";
constexpr std::string_view log_generation_key = R"(","generation":)";

std::string log_line(const Message& message, std::uint64_t generation) {
    return io::event("message")
               .add("from", message.from.nick)
               .add("room", message.target)
               .add("text", message.text)
               .add("time", io::format_time(wall_time(message.time)))
               .add("id", format_message_id(message.id()))
               .add("generation", generation)
               .text() +
           '\n';
}

/// Takes a number, and the text that must follow it, off `text`.
bool take_number(std::string_view& text, std::uint64_t& number, int base, std::string_view then) {
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number, base);
    text.remove_prefix(static_cast<std::size_t>(end - text.data()));
    if (error != std::errc() || !text.starts_with(then)) return false;
    text.remove_prefix(then.size());
    return true;
}

bool is_whole_object(std::string_view text) {
    try {
        return !io::parse_members(text).empty();
    } catch (const io::BadValue&) {
        return false;
    }
}

struct FileUnlocker {
    ~FileUnlocker() { ::flock(descriptor, LOCK_UN); }
    int descriptor;
};

}  // namespace

LogFile::LogFile(std::string path) : path_(std::move(path)) {
    open();
    read_lines();
}

void LogFile::open() {
    file_ = io::open_for_appending(path_);
    struct stat status {};
    if (::fstat(file_.get(), &status) == 0 && !S_ISREG(status.st_mode)) {
        throw io::Failure(io::ExitCode::write_failed,
                          "cannot log to " + path_ + ": it is not a regular file");
    }
    start_over();
}

void LogFile::start_over() {
    offset_ = std::max<off_t>(0, size() - log_memory_bytes);
    last_read_.clear();
}

off_t LogFile::size() const {
    struct stat status {};
    if (::fstat(file_.get(), &status) != 0)
        io::throw_errno(io::ExitCode::write_failed, "cannot read " + path_);
    return status.st_size;
}

bool LogFile::was_rotated() const {
    struct stat named {};
    struct stat opened {};
    return ::stat(path_.c_str(), &named) != 0 || ::fstat(file_.get(), &opened) != 0 ||
           named.st_ino != opened.st_ino || named.st_dev != opened.st_dev;
}

std::string LogFile::read_at(off_t offset, std::size_t count) const {
    std::string bytes(count, '\0');
    const ssize_t got = ::pread(file_.get(), bytes.data(), count, offset);
    if (got < 0) io::throw_errno(io::ExitCode::write_failed, "cannot read " + path_);
    bytes.resize(static_cast<std::size_t>(got));
    return bytes;
}

bool LogFile::ends_line_at(off_t offset) const {
    return read_at(offset - 1, 1) == "\n";
}

void LogFile::catch_up() {
    read_lines();
    if (!was_rotated()) return;
    open();
    read_lines();
}

void LogFile::read_lines() {
    // Emptied in place (logrotate's copytruncate), and maybe filled again to the very same length.
    if (offset_ > size() ||
        read_at(offset_ - static_cast<off_t>(last_read_.size()), last_read_.size()) != last_read_) {
        start_over();
    }
    const off_t end = size();
    while (offset_ < end) {
        const std::string block =
            read_at(offset_, std::min(log_block_bytes, static_cast<std::size_t>(end - offset_)));
        std::size_t used = 0;
        for (std::size_t stop = 0; (stop = block.find('\n', used)) != std::string::npos; used = stop + 1) {
            note(std::string_view(block).substr(used, stop - used));
        }
        if (used == 0 && block.size() < log_block_bytes) return;
        if (used == 0) used = block.size();
        offset_ += static_cast<off_t>(used);
        const std::size_t kept = std::min(used, log_ending_bytes);
        last_read_.assign(block, used - kept, kept);
    }
}

void LogFile::note(std::string_view line) {
    // Inside a JSON string a quote is escaped, so no text can pass for these keys.
    const std::size_t key = line.rfind(log_id_key);
    if (key == std::string_view::npos) return;
    line.remove_prefix(key + log_id_key.size());
    std::uint64_t session = 0;
    std::uint64_t number = 0;
    std::uint64_t generation = 0;
    if (take_number(line, session, 16, "-") && take_number(line, number, 10, log_generation_key) &&
        take_number(line, generation, 10, "")) {
        logged_.insert(session, number);
        ++lines_;
        generation_ = std::max(generation_, generation);
    }
}

void LogFile::repair_tail() {
    const off_t end = size();
    if (end == 0 || ends_line_at(end)) return;
    const std::string tail = read_at(offset_, log_block_bytes);
    const bool is_ours = log_line_start.starts_with(tail) || tail.starts_with(log_line_start);
    // Someone else's last line is theirs to keep, and one of ours may lack only its newline.
    if (tail.empty() || !is_ours || is_whole_object(tail)) {
        io::write_all(file_.get(), "\n", path_);
        read_lines();
    } else if (::ftruncate(file_.get(), offset_) != 0) {
        io::throw_errno(io::ExitCode::write_failed, "cannot repair " + path_);
    }
}

LogFile::AppendResult LogFile::append(const std::deque<Message>& messages, std::uint64_t generation) {
    catch_up();
    if (::flock(file_.get(), LOCK_EX | LOCK_NB) != 0) {
        if (errno == EWOULDBLOCK) return AppendResult::busy;
        io::throw_errno(io::ExitCode::write_failed, "cannot lock " + path_);
    }
    const FileUnlocker unlocker{file_.get()};
    if (was_rotated()) return AppendResult::busy;
    read_lines();
    if (generation < generation_) return AppendResult::fenced;
    repair_tail();

    std::string batch;
    for (const Message& message : messages) {
        if (!contains(message)) batch += log_line(message, generation);
    }
    if (batch.empty()) return AppendResult::written;
    try {
        io::write_all(file_.get(), batch, path_);
    } catch (const io::Failure&) {
        read_lines();
        repair_tail();
        throw;
    }
    io::sync_file(file_.get(), path_);
    read_lines();
    return AppendResult::written;
}

}  // namespace warren::chat
