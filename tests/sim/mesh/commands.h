// The commands and guards of a simulated mesh, and the check that no two commands overlap.
#pragma once

#include <algorithm>
#include <set>

#include "churn.h"

namespace warren::algo::mesh {

/// Runs a command under each held lease. It is as slow to stop as the guard allows: on a dead or frozen
/// node it lasts to the deadline, unless `kill` says otherwise.
class Commands {
public:
    struct Run {
        std::size_t host;
        Incarnation incarnation;
        std::uint64_t term;
        Millis until;
        bool stopping = false;
        bool released = false;
    };
    enum class GuardBug { none, tells_too_early };

    Commands(Simulator& simulator, std::uint64_t seed) : simulator_(simulator), random_(seed) {
        simulator.hooks.on_step = [this](std::size_t host) { follow(host); };
    }

    [[nodiscard]] bool running_at(std::size_t host) const {
        return !runs.empty() && runs.back().host == host && !runs.back().stopping &&
               runs.back().until > simulator_.now();
    }

    /// SIGKILL to a node whose command takes this long to obey TERM. The guard then reaches `told`.
    void kill(std::size_t host, Millis slowness, const std::vector<std::size_t>& told,
              GuardBug bug = GuardBug::none) {
        const Node* node = simulator_.node(host);
        if (node == nullptr) return;
        const Incarnation dead = node->self().incarnation;
        simulator_.crash(host);
        for (Run& run : runs) {
            if (run.incarnation == dead) run.until = std::min(run.until, simulator_.now() + slowness);
        }
        if (bug == GuardBug::none) simulator_.run_for(slowness);
        for (const std::size_t other : told)
            simulator_.act(other,
                           [&](Node& self) { self.release_lease_for(dead, simulator_.clock_of(other)); });
    }

    std::vector<Run> runs;
    Problem problem;

private:
    void follow(std::size_t host) {
        const Node& node = *simulator_.node(host);
        const auto& candidacy = node.self().candidacy;
        if ((!candidacy || candidacy->role == Role::has_command) &&
            seeking_.insert(node.self().incarnation).second)
            simulator_.act(host, [](Node& self) { self.seek_lease(true); });
        const auto& held_lease = node.lease().held_lease();
        if (!held_lease) return;
        const Millis now = simulator_.now();
        const Millis clock = simulator_.clock_of(host);
        const Millis until = now + (held_lease->until - clock);
        auto run = std::find_if(runs.begin(), runs.end(), [&](const Run& each) {
            return each.incarnation == node.self().incarnation && !each.released;
        });
        if (run == runs.end()) {
            check_start(node.self().incarnation, held_lease->term);
            runs.push_back({host, node.self().incarnation, held_lease->term, until});
            return;
        }
        run->stopping = run->stopping || !node.leads() || clock >= held_lease->wind_down;
        run->until = until;
        if (until <= now || (run->stopping && random_.one_in(8))) {
            run->until = std::min(until, now);
            run->released = true;
            simulator_.act(host, [&](Node& self) { self.release_lease(clock); });
        }
    }

    void check_start(Incarnation starter, std::uint64_t term) {
        for (const Run& run : runs) {
            if (run.until > simulator_.now()) problem = "two commands at once";
            if (!problem && run.term + (run.incarnation == starter ? 0 : 1) > term) problem = "a stale term";
        }
    }

    Simulator& simulator_;
    Random random_;
    std::set<Incarnation> seeking_;
};

}  // namespace warren::algo::mesh
