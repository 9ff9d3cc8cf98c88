#include "warren/io/loop/loop.h"

#include <sys/epoll.h>

#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/post.hpp>
#include <asio/steady_timer.hpp>
#include <optional>
#include <utility>

#include "warren/io/base/file.h"

namespace warren::io {

// Asio may already have queued a completion when its wait is replaced, so each wait has a number.
struct OneShot {
    void replace(Callback next) {
        ++number;
        callback = std::move(next);
    }
    void fire(std::uint64_t wait) {
        if (wait == number && callback) std::exchange(callback, nullptr)();
    }

    Callback callback;
    std::uint64_t number = 0;
};

namespace {

template <typename State>
auto completion_of(const std::shared_ptr<State>& state) {
    return [state, wait = state->shot.number](const std::error_code& = {}) { state->shot.fire(wait); };
}

}  // namespace

struct Loop::State {
    asio::io_context context{1};
    asio::executor_work_guard<asio::io_context::executor_type> work{context.get_executor()};
    std::optional<int> status;
};

Loop::Loop() : state_(std::make_unique<State>()) {}
Loop::~Loop() = default;

int Loop::run() {
    state_->context.restart();
    if (!state_->status) state_->context.run();
    return std::exchange(state_->status, std::nullopt).value_or(0);
}

int Loop::run_then(const Callback& leave) {
    int status = 0;
    std::exception_ptr failure;
    try {
        status = run();
    } catch (const Failure&) {
        failure = std::current_exception();
    }
    leave();
    try {
        run();
    } catch (const Failure& late) {
        if (late.is_of_output() && !failure) throw;
    }
    if (failure) std::rethrow_exception(failure);
    return status;
}

void Loop::stop(int status) {
    if (!state_->status) state_->status = status;
    state_->context.stop();
}

void Loop::post(Callback callback) {
    asio::post(state_->context, std::move(callback));
}

asio::io_context& Loop::context() {
    return state_->context;
}

struct Timer::State {
    explicit State(Loop& loop) : timer(loop.context()) {}
    asio::steady_timer timer;
    OneShot shot;
};

Timer::Timer(Loop& loop) : state_(std::make_shared<State>(loop)) {}

Timer::~Timer() {
    cancel();
}

void Timer::start(Duration delay, Callback callback) {
    state_->shot.replace(std::move(callback));
    state_->timer.expires_after(delay);
    state_->timer.async_wait(completion_of(state_));
}

void Timer::cancel() {
    state_->shot.replace(nullptr);
    state_->timer.cancel();
}

bool Timer::armed() const {
    return static_cast<bool>(state_->shot.callback);
}

struct Deferred::State {
    enum class Phase { idle, scheduled, destroyed };
    Loop& loop;
    Callback callback;
    Phase phase = Phase::idle;
};

Deferred::Deferred(Loop& loop, Callback callback)
    : state_(std::make_shared<State>(State{loop, std::move(callback)})) {}

Deferred::~Deferred() {
    state_->phase = State::Phase::destroyed;
}

void Deferred::schedule() {
    if (state_->phase != State::Phase::idle) return;
    state_->phase = State::Phase::scheduled;
    asio::post(state_->loop.context(), [state = state_] {
        if (state->phase != State::Phase::scheduled) return;
        state->phase = State::Phase::idle;
        state->callback();
    });
}

struct FdWatch::State {
    explicit State(Loop& loop) : descriptor(loop.context()) {}
    asio::posix::stream_descriptor descriptor;
    asio::posix::descriptor_base::wait_type until = asio::posix::descriptor_base::wait_read;
    Fd stand_in;
    OneShot shot;
};

FdWatch::FdWatch(Loop& loop, int descriptor, Until until, Sharing sharing)
    : state_(std::make_shared<State>(loop)) {
    if (sharing == Sharing::shared) {
        // Asio makes what it watches non-blocking, which would break our shell's terminal. It gets an
        // epoll set instead, which is readable when the descriptor is ready.
        state_->stand_in.reset(epoll_create1(EPOLL_CLOEXEC));
        if (!state_->stand_in) throw_errno(ExitCode::system, "cannot watch a descriptor");
        epoll_event interest{.events = until == Until::readable ? EPOLLIN : EPOLLOUT};
        if (epoll_ctl(state_->stand_in.get(), EPOLL_CTL_ADD, descriptor, &interest) < 0) return;
        descriptor = state_->stand_in.get();
    } else if (until == Until::writable) {
        state_->until = asio::posix::descriptor_base::wait_write;
    }
    state_->descriptor.assign(descriptor);
    if (sharing == Sharing::ours) state_->descriptor.native_non_blocking(true);
}

FdWatch::~FdWatch() {
    state_->shot.replace(nullptr);
    if (state_->descriptor.is_open()) state_->descriptor.release();
}

void FdWatch::wait(Callback callback) {
    const bool waiting = static_cast<bool>(state_->shot.callback);
    if (waiting) {
        state_->shot.callback = std::move(callback);
        return;
    }
    state_->shot.replace(std::move(callback));
    // What cannot be watched completes at once, with an error that means "ready" to us.
    state_->descriptor.async_wait(state_->until, completion_of(state_));
}

}  // namespace warren::io
