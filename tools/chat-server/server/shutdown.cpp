#include "server/shutdown.h"

namespace warren::chat {

void Shutdown::request() {
    if (phase_ != Phase::running) return;
    if (!mesh_.view().members.empty() && mesh_.view().leader() == nullptr) {
        throw io::BadValue(
            "this part of the network is below its quorum and has no leader; stop it with SIGTERM");
    }
    phase_ = Phase::requested;
    ask_leader();
}

void Shutdown::ask_leader() {
    if (mesh_.view().members.empty()) return;
    const algo::Member& leader = mesh_.view().members.back();
    handlers_.trace(trace_step("request").add("to", leader.id));
    mesh_.route(leader.incarnation, encode_peer_frame({ShutdownStep::request, mesh_.view().term}));
}

void Shutdown::receive(ShutdownStep step) {
    if (phase_ < Phase::draining) {
        phase_ = Phase::draining;
        handlers_.trace(trace_step("drain"));
        flood(ShutdownStep::drain);
        handlers_.on_drain();
    }
    if (step == ShutdownStep::stop && phase_ == Phase::draining) {
        phase_ = Phase::stopped;
        handlers_.trace(trace_step("stop"));
        flood(ShutdownStep::stop);
        handlers_.on_stop();
    }
}

void Shutdown::flood(ShutdownStep step) {
    for (const auto& neighbour : mesh_.neighbours())
        mesh_.send(neighbour.incarnation, encode_peer_frame({step}));
}

void Shutdown::change_view(const algo::View& view) {
    // The greatest id leads the ring, also where deaths have left too few for a quorum.
    std::vector<algo::Safra::Site> ring;
    for (auto member = view.members.rbegin(); member != view.members.rend(); ++member) {
        ring.push_back(member->incarnation);
    }
    safra_.change_ring(ring);
    if (phase_ == Phase::requested) ask_leader();
}

void Shutdown::change_link(algo::Incarnation neighbour, mesh::LinkState state) {
    safra_.reset_link(neighbour);
    if (state == mesh::LinkState::up && draining())
        mesh_.send(neighbour, encode_peer_frame({ShutdownStep::drain}));
}

void Shutdown::idle() {
    if (!draining() || mesh_.electing()) return;
    if (const auto pass = safra_.idle()) {
        handlers_.trace(trace_step("probe")
                            .add("to", mesh_.view().find(pass->to)->id)
                            .add("round", pass->probe.round)
                            .add("in_flight", pass->probe.in_flight)
                            .add("colour", pass->probe.black ? "black" : "white"));
        mesh_.route(pass->to, encode_peer_frame({pass->probe, mesh_.view().term}));
    } else if (safra_.terminated()) {
        handlers_.trace(trace_step("quiet"));
        receive(ShutdownStep::stop);
    }
}

}  // namespace warren::chat
