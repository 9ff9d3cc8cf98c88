#include "health_check.h"

#include <unistd.h>

#include <array>
#include <cerrno>

#include "warren/io/base/text.h"

namespace warren::probe {
namespace {

// On a busy machine even a sound check can take longer than a short period.
constexpr std::chrono::seconds shortest_check_timeout{1};
constexpr std::size_t kept_output_bytes = 200;

}  // namespace

HealthCheck::HealthCheck(io::Loop& loop, CheckOptions options, Handlers handlers)
    : loop_(loop),
      options_(std::move(options)),
      handlers_(std::move(handlers)),
      guard_(loop),
      timer_(loop),
      next_run_(io::Clock::now()) {
    schedule();
}

void HealthCheck::run_within(io::Duration delay) {
    next_run_ = std::min(next_run_, io::Clock::now() + delay);
    if (timer_.armed()) schedule();
}

void HealthCheck::stop() {
    handlers_ = {};
    timer_.cancel();
    guard_.kill();
}

void HealthCheck::schedule() {
    timer_.start_at(next_run_, [this] { begin(); });
}

io::Duration HealthCheck::timeout() const {
    return std::max<io::Duration>(options_.every, shortest_check_timeout);
}

void HealthCheck::begin() {
    const io::Instant now = io::Clock::now();
    next_run_ = now + options_.every;
    const io::Fd no_input = io::open_for_reading("/dev/null");
    io::Pipe output = io::Pipe::make();
    guard_.start(
        {.command = {"/bin/sh", "-c", options_.command},
         .environment = handlers_.on_begin(),
         .descriptors = {{no_input.get(), 0}, {output.write_end.get(), 1}, {output.write_end.get(), 2}},
         .placement = io::Launch::Placement::own_session,
         .kill_after = {},
         .deadline = now + timeout()},
        [this](const io::Exit& exit) { end(exit); }, [this] { guard_.hurry(); });
    output_.clear();
    pipe_ = std::move(output.read_end);
    readable_.emplace(loop_, pipe_.get(), io::FdWatch::Until::readable);
    read_output();
}

void HealthCheck::read_output() {
    std::array<char, 65536> block{};
    const ssize_t count = ::read(pipe_.get(), block.data(), block.size());
    if (count == 0 || (count < 0 && errno != EAGAIN)) return;
    if (count > 0) output_.append(block.data(), static_cast<std::size_t>(count));
    output_.erase(0, output_.size() - std::min(output_.size(), kept_output_bytes));
    if (readable_) readable_->wait([this] { read_output(); });
}

void HealthCheck::end(const io::Exit& exit) {
    read_output();
    readable_.reset();
    pipe_.reset();
    if (!handlers_.on_end) return;
    schedule();
    const algo::Outcome outcome = exit.judge("/bin/sh");
    if (std::holds_alternative<algo::Succeeded>(outcome)) return handlers_.on_end(std::nullopt);
    const std::string why = is_interrupted(outcome, algo::Interrupted::By::deadline)
                                ? "no end within " + io::format_duration(timeout())
                                : algo::fault_reason(outcome).value_or("its guard was killed");
    const std::string_view output = io::trim(output_);
    handlers_.on_end(CheckFailure{why, std::string(output.substr(output.rfind('\n') + 1))});
}

}  // namespace warren::probe
