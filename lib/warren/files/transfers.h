// Work with a Store beside the loop, one piece after the other. Pieces that follow each other closely share
// a connection. A tool that moves no files gets neither that nor a thread.
#pragma once

#include <deque>

#include "warren/files/store.h"
#include "warren/io/loop/background_job.h"

namespace warren::files {

class Transfers {
public:
    using Work = std::function<void(Store&, const std::stop_token&)>;

    Transfers(io::Loop& loop, const amqp::BrokerOptions& broker) : broker_(broker), idle_(loop), job_(loop) {}
    Transfers(const Transfers&) = delete;
    /// Waits for the piece that runs. No `done` comes afterwards.
    ~Transfers() { stop(); }

    void add(Work work, io::BackgroundJob::Done done);
    /// Asks the pieces that were added so far to end early.
    void stop();

private:
    void start_next();
    void start(io::Callback work, io::BackgroundJob::Done done);

    const amqp::BrokerOptions& broker_;
    std::deque<std::pair<io::Callback, io::BackgroundJob::Done>> waiting_;
    std::stop_source stop_;
    std::shared_ptr<bool> is_busy_ = std::make_shared<bool>(false);
    io::Timer idle_;
    /// Only the job's thread uses it.
    std::optional<Store> store_;
    io::BackgroundJob job_;
};

}  // namespace warren::files
