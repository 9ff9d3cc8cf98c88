// A batch with a journal as one stage of a pipeline: what it owes the stages before and after it, so that
// the same pipeline again gives each of them every task once. See pipeline/transcript.h.
#pragma once

#include <set>

#include "pipeline/previous_stage.h"
#include "pipeline/transcript.h"
#include "resume/journal.h"
#include "submit_options.h"

namespace warren::submit {

class Stage {
public:
    /// Tells the journal what the transcript has beyond it.
    Stage(io::Loop& loop, const SubmitOptions& options, NextStage next, Journal& journal);

    PreviousStage* previous() { return previous_ ? &*previous_ : nullptr; }
    /// Null unless the output is a pipe.
    Transcript* transcript() { return transcript_ ? &*transcript_ : nullptr; }
    /// What is to be printed again, a result at each call.
    std::optional<io::Pieces> next_replay();

    enum class JournalFate { keep, remove };
    /// The batch is over.
    void finish(JournalFate fate);
    /// Nothing of it was sent.
    void abandon();

private:
    std::string path_;
    Journal& journal_;
    /// For a next stage that has had the rest: those that an earlier run may not have got to print.
    std::optional<std::set<std::string>> unprinted_;
    std::optional<PreviousStage> previous_;
    std::optional<Transcript> transcript_;
};

}  // namespace warren::submit
