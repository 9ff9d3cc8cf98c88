// The pause before another try, for all that connects again or asks again.
#pragma once

#include "warren/io/loop/loop.h"

namespace warren::io {

class Retry {
public:
    Retry(Loop& loop, Duration first, Duration longest) : timer_(loop), backoff_(first, longest) {}

    /// After a pause that grows with each try. Does nothing if a try is due already.
    void schedule(Callback attempt) {
        if (!timer_.armed()) timer_.start(backoff_.next(), std::move(attempt));
    }
    /// The trouble is over, so the next one starts with a short pause.
    void reset() { backoff_.reset(); }
    void cancel() { timer_.cancel(); }
    [[nodiscard]] bool pending() const { return timer_.armed(); }

private:
    Timer timer_;
    Backoff backoff_;
};

}  // namespace warren::io
