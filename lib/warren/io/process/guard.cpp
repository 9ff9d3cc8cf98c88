#include "warren/io/process/guard.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cstring>
#include <thread>
#include <utility>

#include "warren/algo/invariant.h"
#include "warren/io/base/debug.h"
#include "warren/io/base/text.h"
#include "warren/io/loop/signals.h"
#include "warren/io/process/guard_process.h"
#include "warren/io/process/guard_wire.h"
#include "warren/io/process/process.h"

namespace warren::io {
namespace {

constexpr int orphan_kill_rounds = 200;
constexpr Duration orphan_kill_period = std::chrono::milliseconds(5);

// Guards, and children that we had before the first one: all others are orphans of a dead guard.
std::vector<pid_t>& rightful_children() {
    static std::vector<pid_t> children = [] {
        prctl(PR_SET_CHILD_SUBREAPER, 1);
        siginfo_t info{};
        const bool has_children = waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT) == 0;
        return has_children ? descendants_of(getpid()) : std::vector<pid_t>();
    }();
    return children;
}

// We and each of our guards hold its write end for as long as a command may run.
Pipe& liveness() {
    static Pipe pipe = Pipe::make();
    return pipe;
}

// Returns whether they are all gone.
bool end_orphans() {
    for (int round = 0; round < orphan_kill_rounds; ++round) {
        const std::vector<pid_t> orphans = descendants_of(getpid(), rightful_children());
        while (waitpid(-1, nullptr, WNOHANG) > 0) {
        }
        if (orphans.empty()) return true;
        for (const pid_t orphan : orphans) ::kill(orphan, SIGKILL);
        std::this_thread::sleep_for(orphan_kill_period);
    }
    return false;
}

struct Found {
    std::string path;
    /// An errno.
    int error = 0;
};

// As execvp searches.
Found find_program(const std::string& program) {
    if (program.find('/') != std::string::npos) {
        struct stat status {};
        if (stat(program.c_str(), &status) < 0 || ::access(program.c_str(), X_OK) < 0)
            return {.error = errno};
        return {program, S_ISREG(status.st_mode) ? 0 : EACCES};
    }
    int error = ENOENT;
    const char* path = std::getenv("PATH");
    for (const std::string_view folder : split(path != nullptr ? path : "/bin:/usr/bin", ':')) {
        Found found = find_program(fmt::format("{}/{}", folder.empty() ? "." : folder, program));
        if (found.error == 0) return found;
        if (found.error == EACCES && !program.empty()) error = EACCES;
    }
    return {.error = error};
}

// What a #! line names, or nothing.
std::string interpreter_of(const std::string& path) {
    std::array<char, 256> start{};
    const Fd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
    if (read(file.get(), start.data(), start.size() - 1) < 2 || start[0] != '#' || start[1] != '!') return {};
    const char* name = &start[2] + std::strspn(&start[2], " \t");
    return {name, std::strcspn(name, " \t\n")};
}

std::string why_not_started(int error, std::string_view program, std::string_view folder) {
    const std::string path = folder.empty() ? std::string(program) : fmt::format("{}/{}", folder, program);
    // The kernel has one error for a missing program and for its missing interpreter.
    const bool lacks_interpreter = error == ENOENT && find_program(path).error == 0;
    return fmt::format("cannot run {}: {}", quote(program),
                       lacks_interpreter ? "its interpreter is missing; check its #! line, also for a CR"
                                         : std::strerror(error));
}

}  // namespace

algo::Outcome Exit::judge(std::string_view program, std::string_view folder) const {
    using By = algo::Interrupted::By;
    switch (cause) {
    case Cause::not_started:
        if (error == E2BIG) return algo::TaskFault{why_not_started(error, program, folder)};
        return algo::HostFault{why_not_started(error, program, folder)};
    case Cause::terminated:
        return algo::Interrupted{By::request};
    case Cause::deadline:
        return algo::Interrupted{By::deadline};
    case Cause::guard_lost:
        return algo::Interrupted{By::lost_guard};
    case Cause::by_itself:
        break;
    }
    if (signal != 0)
        return algo::TaskFault{fmt::format("killed by signal {} ({})", signal, strsignal(signal))};
    if (exit_code != 0) return algo::TaskFault{fmt::format("exit status {}", exit_code)};
    return algo::Succeeded{};
}

int Exit::status() const {
    if (cause == Cause::not_started) return error == ENOENT ? 127 : 126;
    return signal != 0 ? status_of_signal(signal) : exit_code;
}

bool Exit::shows_term() const {
    return cause == Cause::by_itself && (guard_got_term || status() == status_of_signal(SIGTERM));
}

std::optional<std::string> Exit::ended_leftovers(std::string_view program) const {
    if (leftovers.front() == '\0') return std::nullopt;
    return fmt::format("ended what {} left running, whose work may be cut short: {}", quote(program),
                       visible(leftovers.data()));
}

std::optional<Exit> foresee_failed_start(const std::string& program) {
    Found found = find_program(program);
    const std::string interpreter = found.error == 0 ? interpreter_of(found.path) : "";
    if (!interpreter.empty() && ::access(interpreter.c_str(), X_OK) < 0) found.error = errno;
    if (found.error == 0) return std::nullopt;
    return Exit{.cause = Exit::Cause::not_started, .error = found.error};
}

Guard::Guard(Loop& loop, Cleanup cleanup, int kept_open)
    : loop_(loop), cleanup_(std::move(cleanup)), kept_open_(kept_open) {
    fork_guard();
}

Guard::~Guard() {
    readable_.reset();
    socket_.reset();
    // An idle guard leaves at once. A busy one goes on without us.
    if (pid_ == 0 || running() || !note_.empty()) return;
    ::kill(pid_, SIGKILL);
    waitpid(pid_, nullptr, 0);
    std::erase(rightful_children(), pid_);
}

void Guard::fork_guard() {
    std::array<int, 2> ends{};
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) < 0) {
        throw_errno(ExitCode::system, "cannot start a guard process");
    }
    Fd ours(ends[0]);
    const Fd theirs(ends[1]);
    Pipe& alive = liveness();
    std::vector<pid_t>& children = rightful_children();

    // The guard starts, and stays, deaf to every signal that can be blocked.
    inherited_signal_mask();
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    const pid_t pid = fork();
    if (pid == 0) {
        ours.reset();
        become_guard(theirs.get(), alive, kept_open_, cleanup_);
    }
    pthread_sigmask(SIG_SETMASK, &before, nullptr);
    if (pid < 0) throw_errno(ExitCode::system, "cannot start a guard process");

    socket_ = std::move(ours);
    pid_ = pid;
    children.push_back(pid);
    readable_.emplace(loop_, socket_.get(), FdWatch::Until::readable);
    await_report();
    if (!note_.empty()) set_note(note_);
}

void Guard::await_report() {
    readable_->wait([this] { read_report(); });
}

void Guard::read_report() {
    GuardReport report;
    Exit& exit = report.exit;
    const pid_t guard = pid_;
    const ssize_t count = recv(socket_.get(), &report, sizeof report, 0);
    if (count < 0 && errno == EAGAIN) return await_report();
    if (count == sizeof report) {
        await_report();
        if (report.kind == GuardReport::Kind::leftovers) return on_leftovers_ ? on_leftovers_() : void();
    } else {
        readable_.reset();
        socket_.reset();
        waitpid(pid_, nullptr, 0);
        std::erase(rightful_children(), std::exchange(pid_, 0));
        exit = {.cause = Exit::Cause::guard_lost, .signal = SIGKILL, .survivors = !end_orphans()};
    }
    debug("the command of the guard {} has ended with {}", guard, exit.status());
    if (ended_) std::exchange(ended_, nullptr)(exit);
}

void Guard::start(const Launch& launch, std::function<void(const Exit&)> ended, Callback on_leftovers) {
    WARREN_ASSERT(!running() && !launch.command.empty());
    if (!socket_) fork_guard();
    debug("starting {} under the guard {}, and waiting for its end", launch.command.front(), pid_);
    ended_ = std::move(ended);
    on_leftovers_ = std::move(on_leftovers);
    send_request(socket_.get(), {.kind = GuardRequest::Kind::start, .launch = launch});
}

bool Guard::got_term() const {
    return pid_ != 0 && has_term(pid_, SignalSet::pending);
}

void Guard::signal(int number) {
    if (running()) send_request(socket_.get(), {.kind = GuardRequest::Kind::signal, .signal = number});
}

void Guard::hurry() {
    if (running()) send_request(socket_.get(), {.kind = GuardRequest::Kind::hurry});
}

void Guard::detach() {
    if (running()) send_request(socket_.get(), {.kind = GuardRequest::Kind::detach});
}

void Guard::terminate() {
    if (running()) send_request(socket_.get(), {.kind = GuardRequest::Kind::terminate});
}

void Guard::kill() {
    if (running()) send_request(socket_.get(), {.kind = GuardRequest::Kind::kill});
}

void Guard::set_deadline(Instant deadline, std::optional<Duration> warning) {
    if (!running()) return;
    send_request(socket_.get(), {.kind = GuardRequest::Kind::deadline,
                                 .launch = {.deadline = deadline, .deadline_warning = warning}});
}

void Guard::set_note(std::string note) {
    note_ = std::move(note);
    if (socket_) return send_request(socket_.get(), {.kind = GuardRequest::Kind::note, .note = note_});
    if (!note_.empty()) fork_guard();
}

}  // namespace warren::io
