#include "warren/algo/mesh/simulator.h"

#include <algorithm>

namespace warren::algo::mesh {

Simulator::Simulator(Topology topology, std::uint64_t seed, std::uint32_t quorum)
    : Simulator(std::move(topology), seed, [quorum](std::size_t) { return Settings{.quorum = quorum}; }) {}

Simulator::Simulator(Topology topology, std::uint64_t seed, Configure configure)
    : topology_(std::move(topology)),
      random_(seed),
      configure_(std::move(configure)),
      hosts_(topology_.ids.size()),
      link_states_(topology_.links.size()) {
    for (std::size_t host = 0; host < hosts_.size(); ++host) boot(host);
    for (std::size_t link = 0; link < link_states_.size(); ++link) {
        const std::size_t connection = open_connection(link);
        const auto& ends = connections_[connection].ends;
        for (const std::size_t side : {0U, 1U}) {
            Host& host = hosts_[ends[side].host];
            host.connections[ends[1 - side].incarnation] = connection;
            host.node->link_up(ends[1 - side].incarnation);
        }
    }
}

void Simulator::run_for(Millis time) {
    const Millis end = now_ + time;
    while (!agenda_.empty() && agenda_.begin()->first <= end) run_next();
    now_ = end;
}

void Simulator::run_until_still() {
    while (!agenda_.empty()) run_next();
}

void Simulator::cut(std::size_t link) {
    link_states_[link].plugged = false;
    reconcile();
}

void Simulator::mend(std::size_t link) {
    link_states_[link].plugged = true;
    reconcile();
}

void Simulator::crash(std::size_t host) {
    hosts_[host] = Host{.stored_term = hosts_[host].stored_term, .stored_votes = hosts_[host].stored_votes};
    reconcile();
}

void Simulator::restart(std::size_t host) {
    crash(host);
    boot(host);
    reconcile();
}

void Simulator::freeze(std::size_t host, Millis time) {
    if (!hosts_[host].node) return;
    hosts_[host].frozen_until = now_ + time;
    wake(host, now_ + time);
}

void Simulator::random_fault() {
    const std::size_t host = random_.below(hosts_.size());
    const std::uint64_t kind = random_.below(10);
    if (kind < 4 && !link_states_.empty()) {
        const std::size_t link = random_.below(link_states_.size());
        link_states_[link].plugged ? cut(link) : mend(link);
    } else if (kind == 4) {
        hosts_[host].node ? crash(host) : restart(host);
    } else if (kind == 5) {
        restart(host);
    } else if (kind == 6) {
        freeze(host, Millis(random_.below(static_cast<std::uint64_t>(2 * lease.count()))));
    } else if (kind == 7) {
        for (std::size_t link = 0; link < link_states_.size(); ++link) {
            const auto [first, second] = topology_.links[link];
            link_states_[link].plugged = (first < host) == (second < host);
        }
        reconcile();
    } else {
        act(host, [](Node& node) { node.elect(); });
    }
}

void Simulator::heal() {
    for (LinkState& link_state : link_states_) link_state.plugged = true;
    for (std::size_t host = 0; host < hosts_.size(); ++host) {
        if (!hosts_[host].node) boot(host);
    }
    reconcile();
}

void Simulator::act(std::size_t host, const std::function<void(Node&)>& action) {
    if (!hosts_[host].node || now_ < hosts_[host].frozen_until) return;
    action(*hosts_[host].node);
    wake(host, now_);
}

const Node* Simulator::node(std::size_t host) const {
    return hosts_[host].node ? &*hosts_[host].node : nullptr;
}

void Simulator::boot(std::size_t host) {
    Host& booted = hosts_[host];
    booted.clock_offset = Millis(random_.below(1'000'000));
    Settings settings = configure_(host);
    Member self{.id = topology_.ids[host],
                .incarnation = (random_.next() >> 11U) | 1U,
                .quorum = settings.quorum,
                .candidacy = std::move(settings.candidacy)};
    const LeaseSettings lease_settings{settings.lease,
                                       settings.stores_votes ? booted.stored_votes : VoteRecord{}};
    booted.node.emplace(std::move(self), booted.stored_term, lease_settings, clock_of(host));
    booted.node->elect();
    wake(host, now_);
}

std::size_t Simulator::open_connection(std::size_t link) {
    const auto end = [&](std::size_t host) { return End{host, hosts_[host].node->self().incarnation}; };
    connections_.push_back({{end(topology_.links[link].first), end(topology_.links[link].second)}});
    link_states_[link].connection = connections_.size() - 1;
    return connections_.size() - 1;
}

// A connection exists exactly where a plugged cable joins two live nodes.
void Simulator::reconcile() {
    for (std::size_t link = 0; link < link_states_.size(); ++link) {
        LinkState& link_state = link_states_[link];
        const auto [first, second] = topology_.links[link];
        const bool possible = link_state.plugged && hosts_[first].node && hosts_[second].node;
        if (possible && !link_state.connection) {
            notify_ends(open_connection(link), Event::Kind::link_up);
        } else if (!possible && link_state.connection) {
            connections_[*link_state.connection].broken = true;
            notify_ends(*link_state.connection, Event::Kind::link_down);
            link_state.connection.reset();
        }
    }
}

void Simulator::notify_ends(std::size_t connection, Event::Kind kind) {
    auto& ends = connections_[connection].ends;
    for (const std::size_t side : {0U, 1U}) {
        End& end = ends[side];
        end.last_arrival = now_ + delay() * (kind == Event::Kind::link_down && random_.one_in(3) ? 8 : 1);
        agenda_[end.last_arrival].push_back(
            {kind, end.host, end.incarnation, ends[1 - side].incarnation, connection});
    }
}

void Simulator::wake(std::size_t host, Millis at) {
    agenda_[std::max(at, now_)].push_back({Event::Kind::wake, host, hosts_[host].node->self().incarnation});
}

void Simulator::run_next() {
    auto due = agenda_.extract(agenda_.begin());
    now_ = due.key();
    for (Event& event : due.mapped()) handle(std::move(event));
}

void Simulator::handle(Event event) {
    Host& host = hosts_[event.host];
    if (!host.node || host.node->self().incarnation != event.incarnation) return;
    if (now_ < host.frozen_until) {
        host.held.push_back(std::move(event));
        return;
    }
    for (Event& held : std::exchange(host.held, {})) deliver(held);
    deliver(event);
    step(event.host);
}

void Simulator::deliver(Event& event) {
    Host& host = hosts_[event.host];
    const auto known = host.connections.find(event.from);
    const bool linked = known != host.connections.end();
    const bool current = linked && known->second == event.connection;
    if (event.kind == Event::Kind::message && current) {
        host.round = std::max(host.round, event.round);
        rounds_ = std::max(rounds_, event.round);
        host.node->receive(event.from, std::move(event.message), clock_of(event.host));
    } else if (event.kind == Event::Kind::link_down && current) {
        host.connections.erase(known);
        host.node->link_down(event.from);
    } else if (event.kind == Event::Kind::link_up && !connections_[event.connection].broken) {
        if (linked) host.node->link_down(event.from);
        host.connections[event.from] = event.connection;
        host.node->link_up(event.from);
    }
}

void Simulator::step(std::size_t index) {
    Host& host = hosts_[index];
    Effects effects = host.node->step(clock_of(index));
    host.stored_votes = host.node->lease().vote_record(clock_of(index));
    for (Envelope& envelope : effects.sends) transmit(index, std::move(envelope));
    if (const auto alarm = host.node->alarm(); alarm != host.alarm) {
        host.alarm = alarm;
        if (alarm) wake(index, *alarm - host.clock_offset);
    }
    bool expelled = false;
    for (const Notice& notice : effects.notices) {
        if (const auto* elected = std::get_if<Elected>(&notice)) {
            term_fell_ = term_fell_ || elected->view->term <= host.stored_term;
            host.stored_term = elected->view->term;
        } else if (const auto* expel = std::get_if<Expel>(&notice)) {
            expelled = expelled || expel->duplicate->incarnation == host.node->self().incarnation;
        }
        if (hooks.on_notice) hooks.on_notice(index, notice);
    }
    if (hooks.on_step) hooks.on_step(index);
    if (expelled) crash(index);
}

void Simulator::transmit(std::size_t host, Envelope envelope) {
    const auto known = hosts_[host].connections.find(envelope.to);
    if (known == hosts_[host].connections.end()) return;
    Message& message = envelope.message;
    const bool electoral = std::holds_alternative<Explore>(message) ||
                           std::holds_alternative<Reports>(message) ||
                           std::holds_alternative<Announce>(message);
    election_messages_ += electoral ? 1U : 0U;
    Connection& connection = connections_[known->second];
    if (connection.broken || (hooks.on_send && !hooks.on_send(message))) return;
    const std::size_t side = connection.ends[0].host == host ? 1 : 0;
    End& end = connection.ends[side];
    end.last_arrival = std::max(end.last_arrival, now_ + delay());
    agenda_[end.last_arrival].push_back({Event::Kind::message, end.host, end.incarnation,
                                         connection.ends[1 - side].incarnation, known->second,
                                         electoral ? hosts_[host].round + 1 : 0, std::move(message)});
}

Millis Simulator::delay() {
    return Millis(1 + random_.below(static_cast<std::uint64_t>(max_delay.count())));
}

std::vector<std::vector<std::size_t>> Simulator::parts() const {
    std::vector<std::vector<std::size_t>> adjacent(hosts_.size());
    for (std::size_t link = 0; link < link_states_.size(); ++link) {
        if (!link_states_[link].connection) continue;
        const auto [first, second] = topology_.links[link];
        adjacent[first].push_back(second);
        adjacent[second].push_back(first);
    }
    std::vector<std::vector<std::size_t>> result;
    std::vector<bool> seen(hosts_.size());
    for (std::size_t start = 0; start < hosts_.size(); ++start) {
        if (seen[start] || !hosts_[start].node) continue;
        seen[start] = true;
        auto& part = result.emplace_back(1, start);
        for (std::size_t next = 0; next < part.size(); ++next) {
            for (const std::size_t other : adjacent[part[next]]) {
                if (!seen[other]) part.push_back(other);
                seen[other] = true;
            }
        }
    }
    return result;
}

std::optional<std::string> Simulator::disagreement() const {
    if (term_fell_) return "a term did not grow";
    for (const auto& part : parts()) {
        if (auto problem = disagreement_in(part)) return problem;
    }
    return std::nullopt;
}

std::optional<std::string> Simulator::disagreement_in(const std::vector<std::size_t>& part) const {
    const View& view = hosts_[part.front()].node->view();
    std::string greatest;
    std::uint32_t quorum = 0;
    for (const std::size_t host : part) {
        const Node& node = *hosts_[host].node;
        const std::string& id = topology_.ids[host];
        greatest = std::max(greatest, id);
        quorum = std::max(quorum, node.self().quorum);
        if (!node.settled()) return id + " is still electing";
        // An announcement is shared rather than copied, so equal views are the same object.
        if (&node.view() != &view) return id + " has a view of its own";
        const Member* member = view.find(node.self().incarnation);
        if (member == nullptr) return id + " is missing from the view";
        if (member->neighbours != node.self().neighbours) return id + " has other links than the view says";
    }
    if (view.members.size() != part.size()) return "the view has members that are not connected";
    const Member* leader = view.leader();
    const bool by_id = leader != nullptr && leader->id == greatest;
    if (part.size() < quorum ? leader != nullptr : !by_id && !view.has_candidacies()) {
        return "the part with " + greatest + " has the wrong leader";
    }
    return std::nullopt;
}

}  // namespace warren::algo::mesh
