#include "warren/io/loop/signals.h"

#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <array>
#include <atomic>

namespace warren::io {
namespace {

std::array<std::atomic<bool>, NSIG> was_handled{};

bool is_handled_or_among(const sigset_t& pending, int number) {
    return was_handled.at(static_cast<std::size_t>(number)) || sigismember(&pending, number) == 1;
}

Fd block_and_open(const std::vector<int>& numbers) {
    inherited_signal_mask();
    sigset_t set;
    sigemptyset(&set);
    for (const int number : numbers) sigaddset(&set, number);
    pthread_sigmask(SIG_BLOCK, &set, nullptr);
    Fd descriptor(signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK));
    if (!descriptor) throw_errno(ExitCode::system, "cannot watch for signals");
    return descriptor;
}

}  // namespace

std::vector<int> Signals::leaving() {
    struct sigaction on_hangup {};
    sigaction(SIGHUP, nullptr, &on_hangup);
    if (on_hangup.sa_handler == SIG_IGN) return {SIGINT, SIGTERM};
    return {SIGINT, SIGTERM, SIGHUP};
}

Signals::Signals(Loop& loop, Handler handler, const std::vector<int>& numbers)
    : handler_(std::move(handler)),
      descriptor_(block_and_open(numbers)),
      watch_(loop, descriptor_.get(), FdWatch::Until::readable) {
    wait();
}

void Signals::wait() {
    watch_.wait([this] {
        signalfd_siginfo info{};
        const bool arrived = read(descriptor_.get(), &info, sizeof info) == sizeof info;
        wait();
        if (!arrived) return;
        was_handled.at(info.ssi_signo) = true;
        handler_({static_cast<int>(info.ssi_signo), info.ssi_code == SI_KERNEL});
    });
}

const sigset_t& inherited_signal_mask() {
    static const sigset_t mask = [] {
        sigset_t current;
        pthread_sigmask(SIG_BLOCK, nullptr, &current);
        return current;
    }();
    return mask;
}

bool has_received(int number) {
    sigset_t pending;
    sigpending(&pending);
    return is_handled_or_among(pending, number);
}

std::optional<int> leaving_signal() {
    sigset_t pending;
    sigpending(&pending);
    for (const int number : {SIGINT, SIGTERM, SIGHUP}) {
        if (is_handled_or_among(pending, number)) return number;
    }
    return std::nullopt;
}

void die_by(int number) {
    prctl(PR_SET_DUMPABLE, 0);
    std::signal(number, SIG_DFL);
    std::raise(number);
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    pthread_sigmask(SIG_UNBLOCK, &set, nullptr);
}

}  // namespace warren::io
