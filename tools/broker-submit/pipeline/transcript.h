// What a batch with a journal has printed into a pipe, in the file JOURNAL.printed.
//
// A pipe's content dies with its reader, so a resumed batch prints all of it again, in the same order. If
// the reader is a batch with a journal too, the next stage, it thus finds the input that it has seen before.
//
// The next stage finds this file (see previous_stage.h), and signs up in JOURNAL.next. A last line here tells
// it that its input is whole. It removes our files when it has finished; until then we count as unfinished.
#pragma once

#include <fstream>

#include "warren/io/lines/line_file.h"

namespace warren::submit {

inline constexpr std::string_view transcript_suffix = ".printed";
inline constexpr std::string_view next_stage_suffix = ".next";
/// Begins the last line. The files that the last stage is to remove follow.
inline constexpr std::string_view complete_mark = "complete";

/// A process that may read standard input from us.
enum class NextStage {
    none,
    /// It has finished, but kept its journal for --resume-failed.
    kept,
    /// It has died or ended early, and will need all our output again.
    unfinished,
    /// It has outlived the earlier run, as in `until broker-submit ...; do :; done | broker-submit ...`.
    running,
};
/// With `resumes_failed`, one that has kept its journal is unfinished.
NextStage next_stage_of(const std::string& journal, bool resumes_failed);

class Transcript {
public:
    struct Entry {
        std::string label;
        /// Read from the file as it is asked for.
        io::Pieces text;
    };

    /// Standard output is a pipe, or was in an earlier run.
    static bool is_needed(const std::string& journal);
    static void remove(const std::string& journal);

    /// One of another run is replaced.
    Transcript(io::Loop& loop, const std::string& journal, const std::string& run);

    /// A `label` says to the journal which task it is. It is one line, without a tab.
    void append(std::string_view label, io::Pieces text, io::Callback when_safe);
    /// What earlier runs have appended.
    void read_labels(const std::function<void(std::string_view)>& each) const;
    /// One of those at each call. Its text may be used only until the next.
    std::optional<Entry> read_entry();

    /// Each waits a moment, for a next stage that is still starting.
    void has_next_stage(std::function<void(bool)> answer);
    void await_known_stage(io::Callback done);
    void await_reader(io::Callback done);
    /// The same before a failure, so that a next stage does not take that for the end of its input. It
    /// blocks.
    void linger() const;
    /// Returns whether a next stage will remove these, and the transcript. If not, that is gone.
    bool note_complete(std::vector<std::string> files);

private:
    [[nodiscard]] bool is_signed_up() const;
    /// An earlier run had a next stage, and none has signed up for this one yet.
    [[nodiscard]] bool awaits_known_stage() const;
    bool read_piece(std::string& text);
    void poll(std::function<bool()> is_ready, io::Instant until, io::Callback done);

    std::string journal_;
    std::optional<std::pair<ino_t, long>> earlier_signing_;
    io::Instant opened_ = io::Clock::now();
    io::LineFile file_;
    std::size_t earlier_ = 0;
    std::ifstream entries_;
    bool is_within_line_ = true;
    io::Timer poll_;
};

}  // namespace warren::submit
