#include "warren/io/loop/signals.h"

#include <sys/signalfd.h>
#include <unistd.h>

#include <atomic>

namespace warren::io {
namespace {

std::atomic<bool> leave_was_handled = false;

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
        const auto number = static_cast<int>(info.ssi_signo);
        if (number == SIGINT || number == SIGTERM) leave_was_handled = true;
        handler_({number, info.ssi_code == SI_KERNEL});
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

bool told_to_leave() {
    sigset_t pending;
    sigpending(&pending);
    return leave_was_handled || sigismember(&pending, SIGINT) == 1 || sigismember(&pending, SIGTERM) == 1;
}

}  // namespace warren::io
