// One node of the mesh. It steps the election, the lease, gathering and broadcast together, and routes
// messages along the last election's tree. The TCP driver and the simulator both run this.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "warren/algo/mesh/broadcast.h"
#include "warren/algo/mesh/election.h"
#include "warren/algo/mesh/fitness.h"
#include "warren/algo/mesh/gather.h"
#include "warren/algo/mesh/leader_lease.h"

namespace warren::algo::mesh {

/// Feed it any number of inputs, then call step() and carry out what comes back. Call step() also
/// when alarm() is due.
class Node {
public:
    Node(Member self, std::uint64_t term, LeaseSettings lease, Millis now);

    void link_up(Incarnation neighbour);
    void link_down(Incarnation neighbour);
    void receive(Incarnation from, Message message, Millis now);

    void elect() { election_.request(); }
    /// At most once: an election drops what is under way. False if `to` cannot be reached now.
    bool route(Incarnation to, std::string payload);
    void broadcast(std::string payload) { broadcast_.say(std::move(payload), out_); }
    std::uint64_t gather(std::string question) { return gather_.ask(std::move(question), out_); }
    void answer(GatherId id, std::string value) { gather_.answer(id, std::move(value), out_); }
    void seek_lease(bool wanted) { lease_.seek(wanted); }
    void release_lease(Millis now) { lease_.release(self().neighbours, now, out_); }
    void release_lease_for(Incarnation dead, Millis now) {
        lease_.release_for(dead, self().neighbours, now, out_);
    }
    void set_activity(Activity activity) { lease_.set_activity(activity); }
    /// Starts an election if this can change who leads.
    void set_condition(Condition condition);
    /// Asks a member to take the lead. An election drops the request, as it does all that is routed.
    void appoint(Incarnation member);

    /// Sends may name a neighbour whose link has gone: drop those.
    [[nodiscard]] Effects step(Millis now);
    [[nodiscard]] std::optional<Millis> alarm() const { return lease_.alarm(); }

    [[nodiscard]] const Member& self() const { return election_.self(); }
    [[nodiscard]] const View& view() const { return *election_.view(); }
    [[nodiscard]] bool settled() const { return election_.settled(); }
    [[nodiscard]] bool leads() const { return leads_; }
    [[nodiscard]] const LeaderLease& lease() const { return lease_; }

private:
    void follow_election(Millis now);
    void update_tenure();
    void accept_appointment();
    bool forward(Routed routed);

    Election election_;
    LeaderLease lease_;
    Gather gather_;
    Broadcast broadcast_;
    std::uint64_t followed_term_ = 0;
    bool leads_ = false;
    std::uint32_t give_ups_ = 0;
    std::map<Incarnation, Incarnation> next_hops_;
    Effects out_;
};

}  // namespace warren::algo::mesh
