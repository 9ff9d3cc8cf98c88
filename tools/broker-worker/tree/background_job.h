// Blocking work beside the loop, one piece at a time, on a thread that starts with the first.
#pragma once

#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>

#include "warren/io/loop/loop.h"

namespace warren::worker {

class BackgroundJob {
public:
    using Work = std::function<void(const std::stop_token&)>;
    /// Runs on the loop, with what the work threw.
    using Done = std::function<void(const std::exception_ptr&)>;

    explicit BackgroundJob(io::Loop& loop) : loop_(loop) {}
    /// Stops the work, and waits for it.
    ~BackgroundJob() { stop(); }

    void start(Work work, Done done);
    void stop() { stop_.request_stop(); }

private:
    void serve(const std::stop_token& retired);

    io::Loop& loop_;
    std::stop_source stop_;
    std::mutex mutex_;
    std::condition_variable_any wake_;
    io::Callback next_;
    std::jthread thread_;
};

/// For a background job's work. Throws tree::Stopped at once if it is stopped.
void pause_for(io::Duration duration, const std::stop_token& stop);

}  // namespace warren::worker
