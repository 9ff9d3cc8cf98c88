#include "runners/child.h"

#include <sys/ioctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <utility>

namespace warren::worker {
namespace {

constexpr std::array<Child::Output, 3> all_outputs{Child::Output::output, Child::Output::log,
                                                   Child::Output::status};
// A pipe holds at most this many blocks, so a writer that never stops cannot keep `drain` going.
constexpr int blocks_in_a_pipe = 16;

}  // namespace

std::vector<io::Launch::Limit> resource_limits(const Limits& limits) {
    std::vector<io::Launch::Limit> resources;
    if (limits.memory) resources.push_back({RLIMIT_AS, *limits.memory, *limits.memory});
    if (limits.max_files) resources.push_back({RLIMIT_NOFILE, *limits.max_files, *limits.max_files});
    if (limits.cpu_time) {
        // The soft limit's SIGXCPU tells the cause; the hard one's KILL is for those who ignore it.
        const auto seconds = static_cast<std::uint64_t>(limits.cpu_time->count());
        resources.push_back({RLIMIT_CPU, seconds, seconds + 1});
    }
    return resources;
}

void Child::End::open(io::Loop& loop, io::Fd pipe, io::FdWatch::Until until) {
    close();
    descriptor = std::move(pipe);
    watch.emplace(loop, descriptor.get(), until);
}

void Child::End::close() {
    watch.reset();
    descriptor.reset();
}

void Child::start(io::Launch launch) {
    unwritten_ = {};
    closes_input_ = ending_ = false;
    try {
        launch_with_pipes(std::move(launch));
    } catch (const io::SystemFailure& failure) {
        input_.close();
        failed_start_.start({}, [this, error = failure.error()] {
            on_exit({.cause = io::Exit::Cause::not_started, .error = error});
        });
    }
}

void Child::launch_with_pipes(io::Launch launch) {
    std::vector<io::Fd> theirs;
    io::Pipe input = io::Pipe::make();
    input_.open(loop_, std::move(input.write_end), io::FdWatch::Until::writable);
    theirs.push_back(std::move(input.read_end));
    for (const Output output : all_outputs) {
        io::Pipe pipe = io::Pipe::make();
        end_of(output).open(loop_, std::move(pipe.read_end), io::FdWatch::Until::readable);
        theirs.push_back(std::move(pipe.write_end));
        await(output);
    }
    for (const io::Fd& each : theirs)
        launch.descriptors.push_back({each.get(), static_cast<int>(launch.descriptors.size())});
    launch.environment.emplace_back("WARREN_STATUS_FD=3");
    launch.placement = io::Launch::Placement::own_session;
    launch.kill_after = limits_.kill_after;
    launch.deadline = deadline_;
    launch.deadline_warning = limits_.deadline_warning;
    guard_.start(
        launch, [this](const io::Exit& exit) { on_exit(exit); }, events_.on_leftovers);
}

void Child::on_exit(const io::Exit& exit) {
    for (const Output output : all_outputs) {
        drain(output);
        end_of(output).close();
    }
    input_.watch.reset();
    events_.on_exit(exit);
}

void Child::set_deadline(std::optional<io::Instant> deadline) {
    constexpr io::Duration never = std::chrono::years(100);
    if (std::exchange(deadline_, deadline) != deadline)
        guard_.set_deadline(deadline.value_or(io::Clock::now() + never));
}

void Child::write(std::string_view bytes) {
    unwritten_ = bytes;
    pump_input();
}

void Child::close_input() {
    closes_input_ = true;
    pump_input();
}

std::size_t Child::unread_input() const {
    int in_pipe = 0;
    ioctl(input_.descriptor.get(), FIONREAD, &in_pipe);
    return unwritten_.size() + static_cast<std::size_t>(in_pipe);
}

void Child::pump_input() {
    while (!unwritten_.empty() && input_.watch) {
        const ssize_t count = ::write(input_.descriptor.get(), unwritten_.data(), unwritten_.size());
        if (count < 0 && errno == EAGAIN) return input_.watch->wait([this] { pump_input(); });
        // It has closed its input, which is its right.
        if (count < 0) break;
        unwritten_.remove_prefix(static_cast<std::size_t>(count));
    }
    if (closes_input_) input_.close();
}

void Child::await(Output output) {
    end_of(output).watch->wait([this, output] {
        read_block(output);
        if (end_of(output).watch) await(output);
    });
}

void Child::drain(Output output) {
    for (int block = 0; block < blocks_in_a_pipe && read_block(output); ++block) {
    }
}

bool Child::read_block(Output output) {
    End& pipe = end_of(output);
    if (!pipe.descriptor) return false;
    std::array<char, 65536> block;
    const ssize_t count = read(pipe.descriptor.get(), block.data(), block.size());
    if (count == 0) pipe.close();
    if (count > 0) events_.on_bytes(output, {block.data(), static_cast<std::size_t>(count)});
    return count == std::ssize(block);
}

void Child::end() {
    if (std::exchange(ending_, true)) {
        guard_.kill();
    } else {
        guard_.terminate();
    }
}

}  // namespace warren::worker
