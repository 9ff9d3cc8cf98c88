// Repeats on standard error what an answer says that a script which reads only the status would miss.
#pragma once

#include <set>

#include "common/messages.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::courier {

class AnswerWarnings {
public:
    /// Names the first rejected order, and the first with each warning.
    void pass_on(const Answer& answer) {
        constexpr std::size_t most_warnings = 8;
        if (answer.kind == Answer::Kind::rejected && !std::exchange(has_named_rejection_, true))
            io::warn("order " + io::quote(answer.id) + " is rejected: " + answer.reason);
        if (!answer.warning.empty() && warnings_.size() < most_warnings &&
            warnings_.insert(answer.warning).second)
            io::warn("order " + io::quote(answer.id) +
                     ", and any other with this warning: " + answer.warning);
    }

private:
    bool has_named_rejection_ = false;
    std::set<std::string> warnings_;
};

}  // namespace warren::courier
