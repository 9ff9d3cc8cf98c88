#include "tree/background_job.h"

#include <utility>

#include "tree/entry.h"

namespace warren::worker {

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
        const io::Callback piece = std::exchange(next_, nullptr);
        lock.unlock();
        piece();
        lock.lock();
    }
}

void pause_for(io::Duration duration, const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any().wait_for(lock, stop, duration, [] { return false; });
    tree::check_stop(stop);
}

}  // namespace warren::worker
