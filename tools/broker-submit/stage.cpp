#include "stage.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

namespace warren::submit {

namespace {

bool is_output_wiped() {
    struct stat output {};
    return fstat(STDOUT_FILENO, &output) == 0 && S_ISREG(output.st_mode) && output.st_size == 0 &&
           (fcntl(STDOUT_FILENO, F_GETFL) & O_APPEND) == 0;
}

}  // namespace

Stage::Stage(io::Loop& loop, const SubmitOptions& options, NextStage next, Journal& journal)
    : path_(options.journal.value()), journal_(journal) {
    const std::vector<std::string>& inputs = options.input.files;
    if (inputs.empty() || inputs == std::vector<std::string>{"-"})
        previous_.emplace(loop, path_, journal.run());
    if (options.detach || options.report.file) return;
    if (next == NextStage::kept && !journal.is_resumed()) {
        io::warn(
            "starting afresh, though a later stage has kept its journal; to redo only what failed, give "
            "--resume-failed to every stage");
    }
    if (journal.has_results() && !journal.was_finished() && is_output_wiped()) {
        io::warn(
            "standard output is an empty file, and what an earlier run has printed is not repeated; use >> "
            "or --output");
    }
    if (journal.was_finished() && next != NextStage::unfinished) Transcript::remove(path_);
    if (!Transcript::is_needed(path_)) return;
    try {
        transcript_.emplace(loop, path_, journal.run());
    } catch (const io::Failure& failure) {
        io::warn(
            fmt::format("{}; after a crash, what is in the pipe will not be printed again", failure.what()));
        return;
    }
    if (next == NextStage::running) unprinted_.emplace();
    transcript_->read_labels([&](std::string_view label) {
        if (journal.note_printed(label) && unprinted_) unprinted_->emplace(label);
    });
}

std::optional<io::Pieces> Stage::next_replay() {
    while (std::optional<Transcript::Entry> entry = transcript_.value().read_entry()) {
        if (!unprinted_ || unprinted_->contains(entry->label)) return std::move(entry->text);
    }
    return std::nullopt;
}

void Stage::finish(JournalFate fate) {
    const std::vector<std::string> earlier = previous_ ? previous_->files() : std::vector<std::string>();
    // To redo our failures we need the same input again.
    std::vector<std::string> files = fate == JournalFate::remove ? earlier : std::vector<std::string>();
    if (fate == JournalFate::remove) files.push_back(path_);
    if (transcript_ || fate == JournalFate::keep) journal_.note_finished();
    if ((transcript_ && transcript_->note_complete(files)) || fate == JournalFate::keep) return;
    journal_.retire();
    for (const std::string& path : earlier) unlink(path.c_str());
}

void Stage::abandon() {
    if (!journal_.was_finished()) Transcript::remove(path_);
    journal_.retire();
}

}  // namespace warren::submit
