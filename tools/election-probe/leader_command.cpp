#include "leader_command.h"

#include <fmt/core.h>

#include "last_release.h"

namespace warren::probe {
namespace {

using By = algo::Interrupted::By;

constexpr std::chrono::seconds restart_pause{1};

}  // namespace

LeaderCommand::LeaderCommand(io::Loop& loop, io::Guard& guard, mesh::Mesh& mesh, algo::mesh::Fitness& fitness,
                             const NodeOptions& options, Handlers handlers)
    : guard_(guard),
      mesh_(mesh),
      fitness_(fitness),
      options_(options),
      handlers_(std::move(handlers)),
      pause_(loop),
      start_time_(loop) {
    follow();
}

// Among nodes of the first release we may lead though we are not fit, so that is asked apart.
void LeaderCommand::follow() {
    if (!handlers_.on_finished) return;
    const bool willing = fit() && !retiring_ && !pause_.armed();
    const std::optional<mesh::HeldLease> held_lease = mesh_.held_lease();
    mesh_.seek_lease(willing);
    set_note(held_lease || mesh_.leads() ? last_release_note(mesh_, options_.mesh.peers) : "");
    if (!held_lease) return;
    if (guard_.running()) {
        guard_.set_deadline(held_lease->until, warning_for(*held_lease));
        if (!fit()) stop(Stop::check);
        if (!mesh_.leads()) stop(Stop::deposed);
    } else if (willing && mesh_.leads()) {
        start(*held_lease);
    } else {
        return mesh_.release_lease();
    }
    mesh_.set_activity(stop_ == Stop::none && !exited_ ? fitness_.activity(mesh::now_in_millis())
                                                       : algo::mesh::Activity::stopping);
}

void LeaderCommand::retire() {
    const bool again = std::exchange(retiring_, true);
    if (!guard_.running()) return finish(0);
    again ? guard_.kill() : stop(Stop::leaving);
    follow();
}

std::vector<std::string> LeaderCommand::environment() const {
    // Empty rather than left out, since we may have been given one ourselves.
    return {guard_.running() && stop_ == Stop::none ? fmt::format("WARREN_TERM={}", term_) : "WARREN_TERM="};
}

bool LeaderCommand::fit() const {
    return fitness_.condition().health == algo::NodeHealth::healthy;
}

io::Duration LeaderCommand::warning_for(const mesh::HeldLease& held_lease) const {
    return std::min(options_.launch.kill_after, held_lease.until - held_lease.wind_down);
}

std::string_view LeaderCommand::reason_for(const algo::Outcome& outcome) const {
    if (is_interrupted(outcome, By::request))
        return retiring_ ? "leaving" : stop_ == Stop::check ? "check" : "deposed";
    if (is_interrupted(outcome, By::deadline)) return "lease";
    return is_interrupted(outcome, By::lost_guard) ? "guard" : "exited";
}

void LeaderCommand::start(const mesh::HeldLease& held_lease) {
    term_ = held_lease.term;
    stop_ = Stop::none;
    exited_ = false;
    // Standard input carries our own ops.
    const io::Fd no_input = io::open_for_reading("/dev/null");
    io::Launch launch = options_.launch;
    launch.descriptors = {{no_input.get(), 0}};
    launch.environment = {fmt::format("WARREN_TERM={}", term_)};
    launch.placement = io::Launch::Placement::own_session;
    launch.deadline = held_lease.until;
    launch.deadline_warning = warning_for(held_lease);
    guard_.start(
        launch, [this](const io::Exit& exit) { ended(exit); },
        [this] {
            exited_ = true;
            follow();
        });
    fitness_.command_started(mesh::now_in_millis());
    start_time_.start(algo::mesh::Fitness::start_time, [this] { follow(); });
    handlers_.on_event(io::event("started").add("term", term_));
    handlers_.on_started();
}

void LeaderCommand::stop(Stop why) {
    if (stop_ != Stop::none) return;
    stop_ = why;
    fitness_.command_stopped();
    guard_.terminate();
}

void LeaderCommand::ended(const io::Exit& exit) {
    const std::string& program = options_.launch.command.front();
    const algo::Outcome outcome = exit.judge(program);
    handlers_.on_event(io::event("stopped")
                           .add("term", term_)
                           .add("exit", exit.status())
                           .add("reason", reason_for(outcome)));
    if (const auto message = exit.ended_leftovers(program)) {
        const bool forked = std::holds_alternative<algo::Succeeded>(outcome);
        io::warn(*message + (forked ? "; a daemon must stay in the foreground" : ""));
    }
    if (exit.survivors) {
        io::warn(fmt::format("cannot end all that {} started, so it may run beside the next leader's",
                             io::quote(program)));
        return finish(io::status_of(io::ExitCode::try_again));
    }
    mesh_.release_lease();
    if (is_interrupted(outcome, By::deadline))
        io::warn(fmt::format("stopped {}: no quorum renewed the lease in time", io::quote(program)));
    if (std::holds_alternative<algo::Interrupted>(outcome)) {
        fitness_.command_stopped();
    } else if (options_.check && !retiring_) {
        restart_later(outcome);
    } else {
        if (const auto* fault = std::get_if<algo::HostFault>(&outcome)) io::warn(fault->reason);
        return finish(exit.status());
    }
    retiring_ ? finish(0) : follow();
}

void LeaderCommand::restart_later(const algo::Outcome& outcome) {
    const std::string why = algo::fault_reason(outcome).value_or("exit status 0");
    const std::uint32_t give_ups = fitness_.condition().give_ups;
    fitness_.command_failed(why, mesh::now_in_millis());
    io::warn(fmt::format("{} ended by itself: {}; {}", io::quote(options_.launch.command.front()), why,
                         fitness_.condition().give_ups > give_ups
                             ? "it keeps failing here, so any other node that is fit takes it"
                             : "it is started again"));
    mesh_.set_condition(fitness_.condition());
    pause_.start(restart_pause, [this] { follow(); });
}

void LeaderCommand::set_note(std::string note) {
    if (std::exchange(note_, note) != note) guard_.set_note(std::move(note));
}

void LeaderCommand::finish(int status) {
    retiring_ = true;
    mesh_.seek_lease(false);
    set_note("");
    if (handlers_.on_finished) std::exchange(handlers_.on_finished, {})(status);
}

}  // namespace warren::probe
