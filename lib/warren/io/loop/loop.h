// The event loop and what waits on it. Asio does the work, and stays out of this header.
// Destroying an object cancels its callbacks, and may be done from inside one of them.
#pragma once

#include <functional>
#include <memory>

#include "warren/io/base/clock.h"
#include "warren/io/base/failure.h"

namespace asio {
class io_context;
}

namespace warren::io {

using Callback = std::function<void()>;

class Loop {
public:
    Loop();
    ~Loop();

    /// Runs callbacks until `stop`, and returns the status given there. May be called again.
    int run();
    /// Runs until `stop` or a Failure, then calls `leave`, and runs until the next `stop`. How the first run
    /// ended stands, unless the output fails in the second.
    int run_then(const Callback& leave);
    /// No further callback runs. The first status stands.
    void stop(int status);
    void stop(ExitCode code = ExitCode::ok) { stop(status_of(code)); }

    /// Runs `callback` on the loop. The only call that other threads may make.
    void post(Callback callback);

    asio::io_context& context();

private:
    struct State;
    std::unique_ptr<State> state_;
};

class Timer {
public:
    explicit Timer(Loop& loop);
    Timer(const Timer&) = delete;
    ~Timer();

    /// Replaces any earlier wait.
    void start(Duration delay, Callback callback);
    void start_at(Instant when, Callback callback) { start(when - Clock::now(), std::move(callback)); }
    void cancel();
    [[nodiscard]] bool armed() const;

private:
    struct State;
    std::shared_ptr<State> state_;
};

/// Work that runs once after the callbacks now due, however often it was scheduled: for batching.
class Deferred {
public:
    Deferred(Loop& loop, Callback callback);
    Deferred(const Deferred&) = delete;
    ~Deferred();

    void schedule();

private:
    struct State;
    std::shared_ptr<State> state_;
};

/// Waits for a descriptor that someone else owns, and that must outlive the watch.
class FdWatch {
public:
    enum class Until { readable, writable };
    /// `ours` is made non-blocking. `shared` with other processes, such as stdin, is left as it is.
    enum class Sharing { ours, shared };

    FdWatch(Loop& loop, int descriptor, Until until, Sharing sharing = Sharing::ours);
    FdWatch(const FdWatch&) = delete;
    ~FdWatch();

    /// Calls back once. A regular file is always ready. Replaces any earlier wait.
    void wait(Callback callback);

private:
    struct State;
    std::shared_ptr<State> state_;
};

}  // namespace warren::io
