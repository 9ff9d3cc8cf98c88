// A share of the loop for one kind of work. Once it is used up, the work waits until the loop has looked at
// its timers and sockets, so that thousands of busy clients cannot keep the peers' heartbeats from it.
#pragma once

#include <utility>

#include "warren/io/loop/loop.h"

namespace warren::chat {

class TimeSlice {
public:
    /// `on_next` comes when work that was refused may go on.
    TimeSlice(io::Loop& loop, io::Callback on_next) : timer_(loop), on_next_(std::move(on_next)) {}

    bool has_time(io::Instant now) {
        constexpr io::Duration length = std::chrono::milliseconds(20);
        if (!timer_.armed()) {
            end_ = now + length;
            timer_.start_at(end_, [this] {
                if (std::exchange(has_refused_, false)) on_next_();
            });
        }
        has_refused_ = has_refused_ || now >= end_;
        return !has_refused_;
    }

private:
    io::Timer timer_;
    io::Callback on_next_;
    io::Instant end_;
    bool has_refused_ = false;
};

}  // namespace warren::chat
