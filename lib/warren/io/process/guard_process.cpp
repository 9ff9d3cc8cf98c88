#include "warren/io/process/guard_process.h"

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "warren/io/loop/signals.h"
#include "warren/io/process/guard_wire.h"
#include "warren/io/process/process.h"

namespace warren::io {
namespace {

// KILL is repeated, since a process may fork between our look at the tree and the signal.
constexpr Duration kill_period = std::chrono::milliseconds(20);
constexpr Duration kill_timeout = std::chrono::seconds(5);
constexpr unsigned last_words_seconds = 60;
constexpr Duration shortest_leftover_time = std::chrono::seconds(2);
// Enough for a filter to pass on the last words of a command that was interrupted.
constexpr Duration hurried_leftover_time = std::chrono::milliseconds(200);
// Below this, the look into /proc would be a real part of a command's cost.
constexpr Duration shortest_inspected = std::chrono::milliseconds(20);

// Ours are those marked close-on-exec. The rest came from our caller, and are for the command.
void close_our_descriptors(const std::array<int, 4>& keep) {
    std::vector<int> open_now;
    if (DIR* folder = opendir("/proc/self/fd")) {
        while (const dirent* entry = readdir(folder)) open_now.push_back(std::atoi(entry->d_name));
        closedir(folder);
    }
    for (const int descriptor : open_now) {
        if (descriptor > STDERR_FILENO && std::find(keep.begin(), keep.end(), descriptor) == keep.end() &&
            (fcntl(descriptor, F_GETFD) & FD_CLOEXEC) != 0) {
            close(descriptor);
        }
    }
}

// What is meant for our owner, as by pkill or pkill -f, must not reach us.
void rename_process() {
    constexpr std::string_view name = "warren-guard";
    prctl(PR_SET_NAME, name.data());
    const Fd file(open("/proc/self/cmdline", O_RDONLY | O_CLOEXEC));
    std::array<char, 4096> block{};
    std::size_t size = 0;
    for (ssize_t count = 0; (count = read(file.get(), block.data(), block.size())) > 0;)
        size += static_cast<std::size_t>(count);
    // Under an emulator or a debugger the line is not ours.
    const Fd again(open("/proc/self/cmdline", O_RDONLY | O_CLOEXEC));
    if (read(again.get(), block.data(), block.size() - 1) <= 0 ||
        std::strcmp(block.data(), program_invocation_name) != 0)
        return;
    std::memset(program_invocation_name, 0, size);
    name.copy(program_invocation_name, size - 1);
}

// It is blocked, so it waits until we ask.
bool take_term() {
    sigset_t term;
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    const timespec at_once{};
    return sigtimedwait(&term, nullptr, &at_once) == SIGTERM;
}

void send_term(const std::vector<pid_t>& pids) {
    for (const pid_t pid : pids) {
        kill(pid, SIGTERM);
        kill(pid, SIGCONT);
    }
}

Fd watch_children() {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGCHLD);
    return Fd(signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK));
}

class TreeKeeper {
public:
    TreeKeeper(int socket, const Inheritance& inheritance) : socket_(socket), inheritance_(inheritance) {}

    // Returns the note, once the owner and the tree are both gone.
    std::string run() {
        while (socket_ >= 0 || phase_ != Phase::idle) {
            arm_timer();
            std::array<pollfd, 3> watched{
                {{socket_, POLLIN, 0}, {children_.get(), POLLIN, 0}, {timer_.get(), POLLIN, 0}}};
            poll(watched.data(), watched.size(), -1);
            if (watched[1].revents != 0) reap();
            if (watched[0].revents != 0) take_request();
            if (const auto due = next_step(); due && Clock::now() >= *due) step();
        }
        return outcome_.survivors ? std::string() : note_;
    }

private:
    /// In `leftovers` the command has exited, and others of its tree have not.
    enum class Phase { idle, running, leftovers, terminating, killing };

    void take_request() {
        std::optional<GuardRequest> request = receive_request(socket_);
        if (!request) {
            socket_ = -1;
            return terminate(Exit::Cause::terminated);
        }
        switch (request->kind) {
        case GuardRequest::Kind::start:
            return start(request->launch);
        case GuardRequest::Kind::signal:
            if (command_ != 0) kill(command_, request->signal);
            return;
        case GuardRequest::Kind::hurry:
            return hurry();
        case GuardRequest::Kind::detach:
            if (phase_ == Phase::leftovers && !hurried_) report();
            return;
        case GuardRequest::Kind::terminate:
            return terminate(Exit::Cause::terminated);
        case GuardRequest::Kind::kill:
            terminate(Exit::Cause::terminated);
            if (phase_ == Phase::terminating) step_at_ = Clock::now();
            return;
        case GuardRequest::Kind::deadline:
            deadline_ = request->launch.deadline;
            warning_ = request->launch.deadline_warning.value_or(warning_);
            return;
        case GuardRequest::Kind::note:
            note_ = std::move(request->note);
            return;
        }
    }

    void start(const Launch& launch) {
        outcome_ = {};
        take_term();
        started_at_ = Clock::now();
        kill_after_ = launch.kill_after;
        leftovers_ = launch.leftovers;
        hurried_ = false;
        deadline_ = launch.deadline;
        warning_ = launch.deadline_warning.value_or(kill_after_);
        if (deadline_ && Clock::now() >= *deadline_ - warning_) {
            outcome_ = {.cause = Exit::Cause::deadline, .signal = SIGTERM};
            return report();
        }
        const Spawned spawned = spawn(launch, inheritance_);
        if (spawned.error != 0) {
            outcome_ = {.cause = Exit::Cause::not_started, .error = spawned.error};
            return report();
        }
        command_ = spawned.pid;
        phase_ = Phase::running;
    }

    void reap() {
        signalfd_siginfo info{};
        while (read(children_.get(), &info, sizeof info) > 0) {
        }
        if (command_ != 0 && Clock::now() - started_at_ > shortest_inspected)
            outcome_.handled_term = has_term(command_, SignalSet::caught);
        int status = 0;
        pid_t pid = 0;
        while ((pid = waitpid(-1, &status, WNOHANG | __WALL)) > 0) {
            if (pid != command_) continue;
            command_ = 0;
            if (WIFSIGNALED(status)) outcome_.signal = WTERMSIG(status);
            if (WIFEXITED(status)) outcome_.exit_code = WEXITSTATUS(status);
            // It may have forked between our look at the tree and its TERM. It had no handler, so such an
            // orphan is no part of an orderly end, and would only run on until KILL.
            if (phase_ == Phase::terminating && outcome_.signal == SIGTERM)
                send_term(descendants_of(getpid(), termed_));
        }
        if (phase_ == Phase::idle) return;
        if (pid < 0) return report();
        if (command_ == 0 && phase_ == Phase::running) await_leftovers();
    }

    void await_leftovers() {
        phase_ = Phase::leftovers;
        step_at_ = leftovers_ == Launch::Leftovers::keep
                       ? Instant::max()
                       : Clock::now() + std::max(kill_after_, shortest_leftover_time);
        // What a killed shell leaves is the work that it was waiting for, which must stop with it.
        if (hurried_ || outcome_.signal != 0) hurry();
        tell({.kind = GuardReport::Kind::leftovers});
    }

    void hurry() {
        hurried_ = true;
        if (phase_ == Phase::leftovers) step_at_ = std::min(step_at_, Clock::now() + hurried_leftover_time);
    }

    void terminate(Exit::Cause cause) {
        if (phase_ != Phase::running && phase_ != Phase::leftovers) return;
        termed_ = descendants_of(getpid());
        if (phase_ == Phase::leftovers)
            name_processes(termed_).copy(outcome_.leftovers.data(), outcome_.leftovers.size() - 1);
        outcome_.cause = cause;
        phase_ = Phase::terminating;
        step_at_ = Clock::now() + kill_after_;
        send_term(termed_);
    }

    [[nodiscard]] std::optional<Instant> next_step() const {
        if (phase_ == Phase::idle) return std::nullopt;
        if (phase_ == Phase::killing) return step_at_;
        if (phase_ == Phase::terminating) return std::min(step_at_, deadline_.value_or(Instant::max()));
        const Instant due = std::min(deadline_ ? *deadline_ - warning_ : Instant::max(),
                                     phase_ == Phase::leftovers ? step_at_ : Instant::max());
        return due == Instant::max() ? std::nullopt : std::optional(due);
    }

    void step() {
        if (phase_ == Phase::leftovers && Clock::now() >= step_at_) return terminate(Exit::Cause::by_itself);
        if (phase_ == Phase::running || phase_ == Phase::leftovers) return terminate(Exit::Cause::deadline);
        if (phase_ == Phase::terminating) give_up_at_ = Clock::now() + kill_timeout;
        phase_ = Phase::killing;
        step_at_ = Clock::now() + kill_period;
        // Known without /proc, which may be missing or hide it.
        if (command_ != 0) kill(command_, SIGKILL);
        for (const pid_t pid : descendants_of(getpid())) kill(pid, SIGKILL);
        if (Clock::now() < give_up_at_) return;
        outcome_.survivors = true;
        report();
    }

    void arm_timer() {
        const std::optional<Instant> due = next_step();
        if (due == armed_for_) return;
        armed_for_ = due;
        const auto nanoseconds = due ? std::max<Duration::rep>(due->time_since_epoch().count(), 1) : 0;
        const itimerspec when{.it_value = {nanoseconds / 1'000'000'000, nanoseconds % 1'000'000'000}};
        timerfd_settime(timer_.get(), TFD_TIMER_ABSTIME, &when, nullptr);
    }

    void report() {
        phase_ = Phase::idle;
        command_ = 0;
        outcome_.guard_got_term = take_term();
        tell({GuardReport::Kind::ended, outcome_});
    }

    void tell(const GuardReport& report) const {
        if (socket_ >= 0) send(socket_, &report, sizeof report, MSG_NOSIGNAL);
    }

    int socket_;
    Inheritance inheritance_;
    Fd children_ = watch_children();
    Fd timer_{timerfd_create(CLOCK_BOOTTIME, TFD_CLOEXEC)};
    std::optional<Instant> armed_for_;
    Phase phase_ = Phase::idle;
    pid_t command_ = 0;
    std::vector<pid_t> termed_;
    Launch::Leftovers leftovers_{};
    bool hurried_ = false;
    Duration kill_after_{};
    Duration warning_{};
    std::optional<Instant> deadline_;
    Instant started_at_;
    Instant step_at_;
    Instant give_up_at_;
    Exit outcome_;
    std::string note_;
};

void say(const Guard::Cleanup& cleanup, const std::string& note, const Pipe& alive) {
    // Whoever reads our owner's output must not wait for us.
    const Fd nowhere(open("/dev/null", O_RDWR | O_CLOEXEC));
    dup2(nowhere.get(), STDIN_FILENO);
    dup2(nowhere.get(), STDOUT_FILENO);
    for (char byte = 0; read(alive.read_end.get(), &byte, 1) > 0;) {
    }
    sigset_t bound;
    sigemptyset(&bound);
    sigaddset(&bound, SIGALRM);
    signal(SIGALRM, SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &bound, nullptr);
    alarm(last_words_seconds);
    cleanup(note);
}

}  // namespace

void become_guard(int socket, Pipe& alive, int kept_open, const Guard::Cleanup& cleanup) {
    const Inheritance inheritance{getpgrp(), signal(SIGCHLD, SIG_DFL) == SIG_IGN};
    rename_process();
    // Nor must what is meant for its process group.
    setpgid(0, 0);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    close_our_descriptors({socket, alive.read_end.get(), alive.write_end.get(), kept_open});
    try {
        const std::string note = TreeKeeper(socket, inheritance).run();
        alive.write_end.reset();
        if (cleanup && !note.empty()) say(cleanup, note, alive);
    } catch (const std::exception&) {
        _exit(status_of(ExitCode::system));
    }
    _exit(0);
}

}  // namespace warren::io
