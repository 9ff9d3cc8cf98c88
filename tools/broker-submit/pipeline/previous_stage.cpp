#include "pipeline/previous_stage.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <map>

#include "pipeline/transcript.h"
#include "warren/files/names.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::submit {
namespace {

constexpr io::Duration longest_look_pause = std::chrono::milliseconds(300);
constexpr off_t longest_last_line = off_t{1} << 20U;

std::string target_of_link(const std::filesystem::path& link) {
    std::error_code error;
    return std::filesystem::read_symlink(link, error);
}

std::optional<std::string> transcript_before() {
    // Processes end while we look, so errors mean nothing.
    std::error_code error;
    std::multimap<std::string, std::filesystem::path> by_output;
    for (const std::filesystem::path& process : files::entries_of("/proc", error)) {
        if (std::isdigit(static_cast<unsigned char>(process.filename().native().front())) != 0)
            by_output.emplace(target_of_link(process / "fd/1"), process / "fd");
    }
    for (std::vector pipes{target_of_link("/proc/self/fd/0")}; !pipes.empty();) {
        const auto writer = by_output.extract(pipes.back());
        if (!writer) {
            pipes.pop_back();
            continue;
        }
        for (const std::filesystem::path& descriptor : files::entries_of(writer.mapped(), error)) {
            // A stage in between has its own open for appending, and the one before it only for reading.
            const auto access = std::filesystem::symlink_status(descriptor, error).permissions();
            const bool is_written =
                (access & std::filesystem::perms::owner_write) != std::filesystem::perms::none;
            if (std::string path = target_of_link(descriptor);
                is_written && path.ends_with(transcript_suffix))
                return path;
        }
        // Past a filter, but not past a batch that has yet to open its transcript, or has none.
        const bool is_batch =
            target_of_link(writer.mapped().parent_path() / "exe") == target_of_link("/proc/self/exe");
        if (std::string next = target_of_link(writer.mapped() / "0"); !is_batch && next.starts_with("pipe:"))
            pipes.insert(pipes.begin(), std::move(next));
    }
    return std::nullopt;
}

}  // namespace

PreviousStage::PreviousStage(io::Loop& loop, const std::string& journal, const std::string& run)
    : signature_(run + '\n' + std::filesystem::absolute(journal).native()), next_look_(loop) {
    struct stat input {};
    has_read_ = fstat(STDIN_FILENO, &input) < 0 || !S_ISFIFO(input.st_mode);
    if (!has_read_) look_and_repeat(std::chrono::milliseconds(2));
}

// A filter such as sort writes nothing until the stage before it has gone. And what seems a filter may be a
// shell that has yet to start a nearer stage, so no find is final.
void PreviousStage::look_and_repeat(io::Duration pause) {
    const std::optional<std::string> transcript = transcript_before();
    if (transcript && *transcript != journal_ + std::string(transcript_suffix)) sign_up(*transcript);
    if (io::Clock::now() > looks_until_) return;
    next_look_.start(pause, [this, pause] { look_and_repeat(std::min(pause * 3 / 2, longest_look_pause)); });
}

// It signs again, in case the stage after us has taken us for a filter.
void PreviousStage::before_read() {
    next_look_.cancel();
    if (std::exchange(has_read_, true)) return;
    const std::optional<std::string> transcript = transcript_before();
    if (transcript || is_found()) sign_up(transcript.value_or(journal_ + std::string(transcript_suffix)));
}

void PreviousStage::sign_up(const std::string& transcript) {
    io::Fd opened(open(transcript.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    struct stat status {};
    // It will tell us which files to remove.
    if (fstat(opened.get(), &status) < 0 || status.st_uid != geteuid() || !S_ISREG(status.st_mode)) return;
    transcript_ = std::move(opened);
    journal_ = transcript.substr(0, transcript.size() - transcript_suffix.size());
    const std::string path = journal_ + std::string(next_stage_suffix);
    io::replace_file(path, signature_);
    signed_.reset(open(path.c_str(), O_RDONLY | O_CLOEXEC));
    flock(signed_.get(), LOCK_EX | LOCK_NB);
}

std::optional<std::string> PreviousStage::last_words() const {
    const off_t size = lseek(transcript_.get(), 0, SEEK_END);
    std::string tail(static_cast<std::size_t>(std::clamp<off_t>(size, 0, longest_last_line)), '\0');
    if (pread(transcript_.get(), tail.data(), tail.size(), size - std::ssize(tail)) != std::ssize(tail) ||
        !tail.ends_with('\n'))
        return std::nullopt;
    tail.pop_back();
    tail.erase(0, tail.rfind('\n') + 1);
    return tail.starts_with(complete_mark) ? std::optional(tail.substr(complete_mark.size())) : std::nullopt;
}

std::vector<std::string> PreviousStage::files() const {
    std::vector<std::string> paths;
    struct stat status {};
    // A later run has replaced it, and those names are now its own.
    if (!is_found() || fstat(transcript_.get(), &status) < 0 || status.st_nlink == 0) return paths;
    const std::string words = last_words().value_or("");
    for (const std::string_view word : io::split(words, ' ')) {
        if (!word.empty()) paths.push_back(io::from_base64(word).value_or(""));
    }
    return paths;
}

}  // namespace warren::submit
