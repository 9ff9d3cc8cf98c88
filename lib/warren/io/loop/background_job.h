// Blocking work beside the loop, one piece at a time, on a thread that starts with the first.
#pragma once

#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>

#include "warren/io/loop/loop.h"

namespace warren::io {

class BackgroundJob {
public:
    using Work = std::function<void(const std::stop_token&)>;
    /// Runs on the loop, with what the work threw.
    using Done = std::function<void(const std::exception_ptr&)>;

    explicit BackgroundJob(Loop& loop) : loop_(loop) {}
    /// Stops the work, and waits for it.
    ~BackgroundJob() { stop(); }

    void start(Work work, Done done);
    void stop() { stop_.request_stop(); }

private:
    void serve(const std::stop_token& retired);

    Loop& loop_;
    std::stop_source stop_;
    std::mutex mutex_;
    std::condition_variable_any wake_;
    Callback next_;
    std::jthread thread_;
};

}  // namespace warren::io
