// The counts of a batch's results, and for a person at a terminal its commonest failures.
#pragma once

#include <map>

#include "warren/task/protocol.h"

namespace warren::submit {

class Summary {
public:
    struct Counts {
        std::uint64_t succeeded = 0;
        /// With the dropped ones.
        std::uint64_t failed = 0;
        std::uint64_t dropped = 0;
        std::uint64_t cancelled = 0;
        /// Those whose results an earlier run has written. They are in the other counts too.
        std::uint64_t earlier = 0;
    };

    /// To group the failures takes time, so it is done only if someone will see them.
    enum class Detail { counts, failures };

    explicit Summary(Detail detail) : detail_(detail) {}

    void note(const task::Result& result);
    /// It was noted as a success.
    void note_spoiled(const task::Result& result) {
        --counts_.succeeded;
        note(result);
    }
    void note_earlier(task::Verdict verdict);

    [[nodiscard]] Detail detail() const { return detail_; }
    [[nodiscard]] const Counts& counts() const { return counts_; }
    [[nodiscard]] bool has_failures() const { return counts_.failed + counts_.cancelled > 0; }
    [[nodiscard]] std::vector<std::string> lines(io::Duration took) const;

private:
    /// Failures that differ only in names and numbers. The first stands for all.
    struct Group {
        std::uint64_t count = 0;
        std::string reason;
        std::string last_line;
        std::map<std::string, std::uint64_t> hosts;
    };

    Detail detail_;
    Counts counts_;
    std::map<std::string, Group> groups_;
};

}  // namespace warren::submit
