// Preloaded before libfaketime, which would shift a timer of the boot clock as if it were of the wall clock.
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <unistd.h>

extern "C" int timerfd_settime(int timer, int flags, const itimerspec* value, itimerspec* old) noexcept {
    return static_cast<int>(syscall(SYS_timerfd_settime, timer, flags, value, old));
}
