#include "leader_command.h"

#include <fmt/core.h>

namespace warren::probe {
namespace {

using By = algo::Interrupted::By;

std::string_view reason_for(const algo::Outcome& outcome, bool retiring) {
    if (is_interrupted(outcome, By::request)) return retiring ? "leaving" : "deposed";
    if (is_interrupted(outcome, By::deadline)) return "lease";
    return is_interrupted(outcome, By::lost_guard) ? "guard" : "exited";
}

}  // namespace

LeaderCommand::LeaderCommand(io::Guard& guard, mesh::Mesh& mesh, io::Launch launch, Handlers handlers)
    : guard_(guard), mesh_(mesh), launch_(std::move(launch)), handlers_(std::move(handlers)) {
    mesh_.seek_lease(true);
}

void LeaderCommand::follow() {
    const std::optional<mesh::HeldLease> held_lease = mesh_.held_lease();
    if (!held_lease) return;
    if (guard_.running()) {
        guard_.set_deadline(held_lease->until);
        if (!mesh_.leads()) guard_.terminate();
    } else if (!retiring_) {
        mesh_.leads() ? start(*held_lease) : mesh_.release_lease();
    }
}

void LeaderCommand::retire() {
    const bool again = std::exchange(retiring_, true);
    mesh_.seek_lease(false);
    if (!guard_.running()) return finish(0);
    again ? guard_.kill() : guard_.terminate();
}

void LeaderCommand::start(const mesh::HeldLease& held_lease) {
    // Standard input carries our own ops.
    const io::Fd no_input = io::open_for_reading("/dev/null");
    io::Launch launch = launch_;
    launch.descriptors = {{no_input.get(), 0}};
    launch.environment = {fmt::format("WARREN_TERM={}", held_lease.term)};
    launch.placement = io::Launch::Placement::own_session;
    launch.deadline = held_lease.until;
    launch.deadline_warning = std::min(launch.kill_after, held_lease.until - held_lease.wind_down);
    guard_.start(launch, [this, term = held_lease.term](const io::Exit& exit) { ended(exit, term); });
    handlers_.on_event(io::event("started").add("term", held_lease.term));
}

void LeaderCommand::ended(const io::Exit& exit, std::uint64_t term) {
    const algo::Outcome outcome = exit.judge(launch_.command.front());
    handlers_.on_event(io::event("stopped")
                           .add("term", term)
                           .add("exit", exit.status())
                           .add("reason", reason_for(outcome, retiring_)));
    const std::string name = io::quote(launch_.command.front());
    if (const auto message = exit.ended_leftovers(launch_.command.front())) io::warn(*message);
    if (exit.survivors) {
        io::warn(fmt::format("cannot end all that {} started, so it may run beside the next leader's", name));
        return finish(io::status_of(io::ExitCode::try_again));
    }
    mesh_.release_lease();
    if (const auto* fault = std::get_if<algo::HostFault>(&outcome)) io::warn(fault->reason);
    if (is_interrupted(outcome, By::deadline))
        io::warn(fmt::format("stopped {}: no quorum renewed the lease in time", name));
    if (!std::holds_alternative<algo::Interrupted>(outcome)) return finish(exit.status());
    if (retiring_) finish(0);
}

void LeaderCommand::finish(int status) {
    retiring_ = true;
    mesh_.seek_lease(false);
    if (handlers_.on_finished) std::exchange(handlers_.on_finished, {})(status);
}

}  // namespace warren::probe
