#include "pipeline/transcript.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <filesystem>
#include <limits>
#include <thread>

#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::submit {
namespace {

constexpr io::Duration longest_stage_start = std::chrono::seconds(1);
constexpr io::Duration stage_poll_period = std::chrono::milliseconds(2);
constexpr int most_stages = 64;
constexpr std::string_view transcript_start = "warren-transcript ";

std::string beside(const std::string& journal, std::string_view suffix) {
    return journal + std::string(suffix);
}

std::string header_for(const std::string& run) {
    return fmt::format("{}1 {}", transcript_start, run);
}

/// Differs each time that a next stage signs up. Nothing if none has.
std::optional<std::pair<ino_t, long>> signing_of(const std::string& journal) {
    struct stat status {};
    if (stat(beside(journal, next_stage_suffix).c_str(), &status) < 0) return std::nullopt;
    return std::pair(status.st_ino, status.st_ctim.tv_nsec);
}

// It is opened only afterwards, since a next stage signs up as soon as it sees that.
std::string cleared_for(const std::string& journal, const std::string& run) {
    std::string path = beside(journal, transcript_suffix);
    std::string header;
    std::getline(std::ifstream(path), header);
    if (!transcript_start.starts_with(header.substr(0, transcript_start.size())))
        throw io::Failure(io::ExitCode::bad_input, path + " is needed for the journal, but is another file");
    if (header != header_for(run)) Transcript::remove(journal);
    return path;
}

}  // namespace

NextStage next_stage_of(const std::string& journal, bool resumes_failed) {
    std::string stage = journal;
    NextStage next = NextStage::none;
    for (int stages = 0; stages < most_stages; ++stages) {
        const std::string signature = beside(stage, next_stage_suffix);
        const io::Fd held(open(signature.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
        if (!held) break;
        if (stages == 0 && flock(held.get(), LOCK_SH | LOCK_NB) < 0) return NextStage::running;
        std::ifstream lines(signature);
        std::string run;
        std::getline(std::getline(lines, run), stage, '\0');
        std::ifstream entries(stage);
        std::string last;
        if (!std::getline(entries, last) || last.find(fmt::format(R"("run":"{}")", run)) == std::string::npos)
            break;
        for (std::string line; std::getline(entries, line);) last = line;
        if (last != "finished" || resumes_failed) return NextStage::unfinished;
        next = NextStage::kept;
    }
    return next;
}

bool Transcript::is_needed(const std::string& journal) {
    struct stat output {};
    return (fstat(STDOUT_FILENO, &output) == 0 && S_ISFIFO(output.st_mode)) ||
           access(beside(journal, transcript_suffix).c_str(), F_OK) == 0;
}

void Transcript::remove(const std::string& journal) {
    const std::string path = beside(journal, transcript_suffix);
    std::string header;
    std::getline(std::ifstream(path), header);
    if (!transcript_start.starts_with(header.substr(0, transcript_start.size())) || unlink(path.c_str()) < 0)
        return;
    unlink(beside(journal, next_stage_suffix).c_str());
}

Transcript::Transcript(io::Loop& loop, const std::string& journal, const std::string& run)
    : journal_(std::filesystem::absolute(journal)),
      earlier_signing_(signing_of(journal)),
      file_(loop, cleared_for(journal, run)),
      poll_(loop) {
    std::size_t lines = 0;
    std::size_t mark_bytes = 0;
    const io::Abridged torn = file_.read_abridged([&](const io::Abridged& line) {
        mark_bytes = line.text().starts_with(complete_mark) ? line.size() + 1 : 0;
        if (lines++ > 0 && mark_bytes == 0) ++earlier_;
    });
    file_.cut_tail(torn.size() + mark_bytes);
    if (lines > 0) return;
    file_.append(header_for(run));
    file_.sync();
}

void Transcript::append(std::string_view label, io::Pieces text, io::Callback when_safe) {
    file_.append_pieces(io::in_base64(std::string(label) + '\t', std::move(text), "\n"));
    file_.when_synced(std::move(when_safe));
}

void Transcript::read_labels(const std::function<void(std::string_view)>& each) const {
    file_.read_abridged([&](const io::Abridged& abridged) {
        const std::string line = abridged.text();
        if (!line.starts_with(transcript_start)) each(line.substr(0, line.find('\t')));
    });
}

std::optional<Transcript::Entry> Transcript::read_entry() {
    if (earlier_ == 0) return std::nullopt;
    --earlier_;
    if (!entries_.is_open()) entries_.open(file_.path());
    if (std::exchange(is_within_line_, true))
        entries_.ignore(std::numeric_limits<std::streamsize>::max(), '\n');
    std::string label;
    if (!std::getline(entries_, label, '\t') || label.find('\n') != std::string::npos)
        throw io::Failure(io::ExitCode::bad_input, file_.path() + " is damaged");
    return Entry{std::move(label), [this](std::string& text) { return read_piece(text); }};
}

bool Transcript::read_piece(std::string& text) {
    std::array<char, io::piece_bytes + 1> piece;
    entries_.getline(piece.data(), piece.size());
    // It fails if the line goes on.
    is_within_line_ = entries_.fail();
    const std::optional<std::string> bytes = io::from_base64(piece.data());
    if (!bytes || entries_.eof() || entries_.bad())
        throw io::Failure(io::ExitCode::bad_input, file_.path() + " is damaged");
    entries_.clear();
    text += *bytes;
    return is_within_line_;
}

bool Transcript::is_signed_up() const {
    return access(beside(journal_, next_stage_suffix).c_str(), F_OK) == 0;
}

bool Transcript::awaits_known_stage() const {
    return earlier_signing_ && signing_of(journal_) == earlier_signing_;
}

void Transcript::has_next_stage(std::function<void(bool)> answer) {
    poll([this] { return is_signed_up(); }, opened_ + longest_stage_start,
         [this, answer = std::move(answer)] { answer(is_signed_up()); });
}

void Transcript::await_known_stage(io::Callback done) {
    poll([this] { return !awaits_known_stage(); }, opened_ + longest_stage_start, std::move(done));
}

void Transcript::linger() const {
    while ((!is_signed_up() || awaits_known_stage()) && io::Clock::now() < opened_ + longest_stage_start)
        std::this_thread::sleep_for(stage_poll_period);
}

// A next stage looks for us before it first reads, but a filter may read long before that.
void Transcript::await_reader(io::Callback done) {
    const auto is_drained = [] {
        struct stat output {};
        int unread = 0;
        return fstat(STDOUT_FILENO, &output) < 0 || !S_ISFIFO(output.st_mode) ||
               ioctl(STDOUT_FILENO, FIONREAD, &unread) < 0 || unread == 0;
    };
    poll([=, this] { return is_drained() && !awaits_known_stage(); }, io::Clock::now() + longest_stage_start,
         std::move(done));
}

void Transcript::poll(std::function<bool()> is_ready, io::Instant until, io::Callback done) {
    poll_.start(stage_poll_period, [=, this, is_ready = std::move(is_ready), done = std::move(done)] {
        is_ready() || io::Clock::now() >= until ? done() : poll(is_ready, until, done);
    });
}

bool Transcript::note_complete(std::vector<std::string> files) {
    files.insert(files.end(), {beside(journal_, transcript_suffix), beside(journal_, next_stage_suffix)});
    std::string line(complete_mark);
    for (const std::string& path : files)
        line += ' ' + io::to_base64(std::filesystem::absolute(path).native());
    file_.append(line);
    file_.sync();
    if (is_signed_up()) return true;
    remove(journal_);
    return false;
}

}  // namespace warren::submit
