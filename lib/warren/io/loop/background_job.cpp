#include "warren/io/loop/background_job.h"

#include <utility>

namespace warren::io {

void BackgroundJob::start(Work work, Done done) {
    stop_ = {};
    {
        const std::lock_guard lock(mutex_);
        next_ = [this, work = std::move(work), done = std::move(done), stop = stop_.get_token()] {
            std::exception_ptr failure;
            try {
                work(stop);
            } catch (const std::exception&) {
                failure = std::current_exception();
            }
            loop_.post([done, failure = std::move(failure)] { done(failure); });
        };
    }
    wake_.notify_one();
    if (!thread_.joinable())
        thread_ = std::jthread([this](const std::stop_token& retired) { serve(retired); });
}

void BackgroundJob::serve(const std::stop_token& retired) {
    std::unique_lock lock(mutex_);
    while (wake_.wait(lock, retired, [&] { return static_cast<bool>(next_); })) {
        const Callback piece = std::exchange(next_, nullptr);
        lock.unlock();
        piece();
        lock.lock();
    }
}

}  // namespace warren::io
