#include "server/network_lock.h"

#include <algorithm>

#include "state/codec.h"

namespace warren::chat {

NetworkLock::NetworkLock(mesh::Mesh& mesh, bool has_peers, Trace trace)
    : mesh_(mesh), mutex_(mesh.incarnation()), trace_(std::move(trace)), has_peers_(has_peers) {}

void NetworkLock::acquire(Contender& contender) {
    const auto [request_id, effects] = mutex_.request(wall_stamp());
    contender.request_id = request_id;
    contenders_[request_id] = &contender;
    apply(effects);
}

void NetworkLock::release(Contender& contender) {
    const auto request_id = std::exchange(contender.request_id, std::nullopt);
    if (!request_id) return;
    contender.held = false;
    contenders_.erase(*request_id);
    apply(mutex_.release(*request_id));
}

void NetworkLock::waive_quorum() {
    const bool could_make = rights_in(mesh_.view()) == algo::TokenMutex::Rights::make;
    quorum_waived_ = true;
    if (!could_make) renew();
}

algo::TokenMutex::Rights NetworkLock::rights_in(const algo::View& view) const {
    using Rights = algo::TokenMutex::Rights;
    if (quorum_waived_) return Rights::make;
    if (view.leader() == nullptr) return Rights::none;
    const bool cut_off = view.members.size() == 1 && has_peers_;
    return cut_off && view.members.front().quorum == 0 ? Rights::keep : Rights::make;
}

void NetworkLock::change_view(const algo::View& view) {
    has_peers_ = has_peers_ || view.members.size() > 1;
    std::vector<algo::TokenMutex::Site> sites;
    sites.reserve(view.members.size());
    for (const auto& member : view.members) sites.push_back(member.incarnation);
    apply(mutex_.change_view(sites, sites.back(), rights_in(view)));
}

void NetworkLock::receive(algo::Incarnation from, const algo::TokenMutex::Message& message) {
    apply(mutex_.receive(from, message));
}

void NetworkLock::apply(const algo::TokenMutex::Effects& effects) {
    for (const auto& message : effects.to_all) {
        if (const auto* token = std::get_if<algo::TokenMutex::Token>(&message)) {
            trace_(trace_step(token->hops == 0 ? "token-settled" : "token-passed")
                       .add("to", name_of(token->holder))
                       .add("generation", token->generation));
        }
        const std::string frame = encode_peer_frame({message, mesh_.view().term});
        for (const auto& member : mesh_.view().members) {
            if (member.incarnation != mesh_.incarnation()) mesh_.route(member.incarnation, frame);
        }
    }
    if (effects.lost) {
        Contender& contender = *contenders_.extract(*effects.lost).mapped();
        contender.request_id.reset();
        contender.held = false;
        if (contender.on_lost) contender.on_lost();
    }
    if (const auto found = contenders_.find(effects.granted.value_or(0)); found != contenders_.end()) {
        found->second->held = true;
        found->second->on_granted();
    }
}

std::optional<std::string> NetworkLock::name_of(std::optional<algo::Incarnation> site) const {
    const auto* member = site ? mesh_.view().find(*site) : nullptr;
    return member != nullptr ? std::optional(member->id) : std::nullopt;
}

io::Object NetworkLock::status() const {
    std::vector<std::optional<std::string>> waiting;
    for (const auto site : mutex_.waiting()) waiting.push_back(name_of(site));
    return io::Object()
        .add("holder", name_of(mutex_.holder()))
        .add("waiters", waiting)
        .add("generation", generation());
}

}  // namespace warren::chat
