// The batch with a journal whose output is our input, if there is one; see transcript.h.
//
// A pipe ends in the same way whether its writer has finished or was killed, and filters pass nothing else
// on. So we follow the pipes through /proc to a process that has a transcript open, and ask that file.
#pragma once

#include <vector>

#include "warren/io/base/file.h"
#include "warren/io/loop/loop.h"

namespace warren::submit {

class PreviousStage {
public:
    /// `journal` and `run` are ours. It starts to look at once.
    PreviousStage(io::Loop& loop, const std::string& journal, const std::string& run);

    /// Before standard input is read. Whoever has written it is there by now, so the first call looks last.
    void before_read();
    [[nodiscard]] bool is_found() const { return static_cast<bool>(transcript_); }
    /// Once the input has ended.
    [[nodiscard]] bool has_failed() const { return is_found() && !last_words(); }
    /// Those of all earlier stages, which wait for the last to finish.
    [[nodiscard]] std::vector<std::string> files() const;
    [[nodiscard]] const std::string& journal() const { return journal_; }

private:
    void look_and_repeat(io::Duration pause);
    void sign_up(const std::string& transcript);
    /// Null unless it is complete.
    [[nodiscard]] std::optional<std::string> last_words() const;

    std::string signature_;
    bool has_read_ = false;
    io::Instant looks_until_ = io::Clock::now() + std::chrono::seconds(15);
    std::string journal_;
    io::Fd transcript_;
    /// Locked for as long as we live.
    io::Fd signed_;
    io::Timer next_look_;
};

}  // namespace warren::submit
