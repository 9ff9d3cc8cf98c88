// Taking the lock from its holders, for `break` and `release`.
//
// Nobody can stop another machine's command, so a revocation never evicts a member that may be inside. It
// joins the lock like any site, and picks its targets once it knows who holds. Then it asks each to stop,
// and that site evicts itself when its command is gone. One that does not answer is evicted when its lease
// has run out, and one that is parked at once.
#pragma once

#include "warren/algo/lock/peers.h"

namespace warren::algo::locks {

class Revocation {
public:
    enum class Scope {
        holders,
        kept,  ///< only kept slots, and a command that still runs is left alone
    };
    enum class Fate { pending, freed, still_running, too_old };
    struct Target {
        Identity who;
        /// Unknown of a holder that never answered.
        std::optional<Request> request;
        Fate fate = Fate::pending;
    };

    /// With a `site`, only those of that name.
    Revocation(Scope scope, std::optional<std::string> site) : scope_(scope), site_(std::move(site)) {}

    void follow(const Peers& peers);
    [[nodiscard]] bool is_done() const { return targets_ && pending().empty(); }
    [[nodiscard]] std::set<MemberId> pending() const;
    /// Once it is done.
    [[nodiscard]] std::vector<Target> targets() const;
    [[nodiscard]] Scope scope() const { return scope_; }

private:
    [[nodiscard]] Fate fate_of(Target& target, const Peer& peer) const;

    Scope scope_;
    std::optional<std::string> site_;
    std::optional<std::map<MemberId, Target>> targets_;
};

}  // namespace warren::algo::locks
