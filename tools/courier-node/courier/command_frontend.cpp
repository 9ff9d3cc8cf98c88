// A courier that runs a command for each job.
#include <fmt/core.h>
#include <sys/mman.h>
#include <unistd.h>

#include "courier/frontends.h"
#include "warren/algo/region/identity.h"
#include "warren/io/loop/signals.h"
#include "warren/io/process/guard.h"

namespace warren::courier {
namespace {

constexpr io::Duration longest_wait_for_reader = std::chrono::seconds(5);

/// A file, unlike a pipe, takes the whole order whether the command reads it or not.
io::Fd file_holding(const std::string& text) {
    io::Fd file(memfd_create("order", MFD_CLOEXEC));
    if (!file) io::throw_errno(io::ExitCode::system, "cannot make the command's input");
    io::write_all(file.get(), text, "the command's input");
    lseek(file.get(), 0, SEEK_SET);
    return file;
}

class CommandFrontend : public Frontend {
public:
    CommandFrontend(Runtime& runtime, Node& node, const CommandOptions& options)
        : output_(runtime.output),
          node_(node),
          options_(options),
          guard_(runtime.loop),
          timeout_(runtime.loop),
          grace_(runtime.loop) {}

    [[nodiscard]] bool is_free() const override {
        return !work_ && !guard_.running() && !leaving_ && unwritten_ == 0;
    }

    void started(const Work& work) override {
        work_ = work;
        output_.emit(work.line());
        // The command shares our output, and must not come before our line.
        const auto go = [this] {
            if (work_ && !guard_.running() && !leaving_) launch();
        };
        ++unwritten_;
        output_.when_written([this, go] {
            --unwritten_;
            go();
            if (is_free()) node_.poke();
        });
        // But no other courier can take the order while it waits here.
        timeout_.start(longest_wait_for_reader, go);
    }

    void ended(const std::string& /*id*/, End /*how*/) override {
        if (!std::exchange(work_, std::nullopt)) return;
        if (guard_.running()) guard_.terminate();
    }

    void interrupted() override {
        const bool again = std::exchange(leaving_, true);
        if (!guard_.running()) return node_.leave(LeaveMode::give_job_back);
        if (again) return guard_.kill();
        grace_.start(options_.grace, [this] { guard_.terminate(); });
    }

private:
    void launch() {
        const io::Fd input = file_holding(work_->line().text() + '\n');
        timed_out_ = false;
        timeout_.cancel();
        guard_.start(
            {.command = options_.command,
             .environment = {"WARREN_ORDER_ID=" + region::plain_id(work_->id),
                             fmt::format("WARREN_ATTEMPT={}", work_->attempt)},
             .descriptors = {{input.get(), STDIN_FILENO}},
             .placement = io::Launch::Placement::own_session,
             .kill_after = options_.kill_after},
            [this](const io::Exit& exit) { on_exit(exit); }, [this] { timeout_.cancel(); });
        if (options_.timeout == io::Duration::zero()) return;
        timeout_.start(options_.timeout, [this] {
            timed_out_ = true;
            guard_.terminate();
        });
    }

    void on_exit(const io::Exit& exit) {
        timeout_.cancel();
        grace_.cancel();
        const std::optional<Work> work = std::exchange(work_, std::nullopt);
        const algo::Outcome outcome = exit.judge(options_.command.front());
        if (const auto message = exit.ended_leftovers(options_.command.front())) io::warn(*message);
        if (const auto* fault = std::get_if<algo::HostFault>(&outcome)) {
            // Every order would fail here, through no fault of its own.
            io::warn(fault->reason);
            leaving_ = true;
            return node_.leave(LeaveMode::give_job_back, exit.status());
        }
        // As at a shutdown. Its status then says nothing about the order.
        const bool was_signalled_with_us = exit.shows_term() && io::told_to_leave();
        if (work && timed_out_) {
            fail(*work, region::JobResult::failed,
                 "the command ran past " + io::format_duration(options_.timeout));
        } else if (work && algo::is_interrupted(outcome, algo::Interrupted::By::lost_guard) && !leaving_) {
            fail(*work, region::JobResult::lost, "the process that watched the command was killed");
        } else if (work && (std::holds_alternative<algo::Interrupted>(outcome) || was_signalled_with_us)) {
            node_.finish(region::JobResult::returned);
        } else if (work && std::holds_alternative<algo::TaskFault>(outcome)) {
            fail(*work, region::JobResult::failed,
                 fmt::format("the command exited with status {}", exit.status()));
        } else if (work) {
            node_.finish(region::JobResult::delivered);
        }
        leaving_ ? node_.leave(LeaveMode::give_job_back) : node_.poke();
    }

    void fail(const Work& work, region::JobResult result, const std::string& reason) {
        io::warn(fmt::format("order {} was not delivered: {}", io::quote(region::plain_id(work.id)), reason));
        node_.finish(result, reason);
    }

    io::Output& output_;
    Node& node_;
    const CommandOptions& options_;
    io::Guard guard_;
    io::Timer timeout_;
    io::Timer grace_;
    /// Until it has its result, or is taken away.
    std::optional<Work> work_;
    std::size_t unwritten_ = 0;
    bool timed_out_ = false;
    bool leaving_ = false;
};

}  // namespace

int serve_by_command(Runtime& runtime, Node& node, const CommandOptions& options) {
    CommandFrontend frontend(runtime, node, options);
    return node.run(frontend);
}

}  // namespace warren::courier
