#include "warren/files/transfers.h"

namespace warren::files {
namespace {

// Nobody answers the broker's heartbeats between two pieces.
constexpr io::Duration longest_idle_connection = std::chrono::milliseconds(500);

}  // namespace

void Transfers::add(Work work, io::BackgroundJob::Done done) {
    waiting_.emplace_back(
        [this, work = std::move(work), stop = stop_.get_token()] {
            if (!store_) store_.emplace(broker_);
            store_->obey(stop);
            work(*store_, stop);
        },
        std::move(done));
    start_next();
}

void Transfers::stop() {
    std::exchange(stop_, {}).request_stop();
}

void Transfers::start_next() {
    if (*is_busy_ || waiting_.empty()) return;
    auto [work, done] = std::move(waiting_.front());
    waiting_.pop_front();
    start(std::move(work), [this, done = std::move(done)](const std::exception_ptr& failure) {
        idle_.start(longest_idle_connection,
                    [this] { start([this] { store_.reset(); }, [this](const auto&) { start_next(); }); });
        start_next();
        done(failure);
    });
}

void Transfers::start(io::Callback work, io::BackgroundJob::Done done) {
    *is_busy_ = true;
    idle_.cancel();
    job_.start(
        [work = std::move(work)](const std::stop_token&) { work(); },
        [is_busy = std::weak_ptr(is_busy_), done = std::move(done)](const std::exception_ptr& failure) {
            if (is_busy.expired()) return;
            *is_busy.lock() = false;
            done(failure);
        });
}

}  // namespace warren::files
