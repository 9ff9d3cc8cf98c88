// Runs mesh nodes on a make-believe network: random delays, links whose two ends learn of a change
// at different times, crashes and freezes. The same seed gives the same run.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "warren/algo/mesh/node.h"
#include "warren/algo/mesh/topology.h"
#include "warren/algo/random.h"

namespace warren::algo::mesh {

class Simulator {
public:
    static constexpr Millis max_delay{10};
    static constexpr Millis lease{300};

    struct Hooks {
        /// Sees each message as it is sent, and may change it; false loses it.
        std::function<bool(Message&)> on_send;
        std::function<void(std::size_t host, const Notice&)> on_notice;
        /// After each step of a node.
        std::function<void(std::size_t host)> on_step;
    };

    /// A node's flags.
    struct Settings {
        std::uint32_t quorum = 0;
        Millis lease = Simulator::lease;
        std::optional<Candidacy> candidacy;
        /// False for a node that keeps its term but forgets its votes.
        bool stores_votes = false;
    };
    /// Called at each start of a node.
    using Configure = std::function<Settings(std::size_t host)>;

    /// Every link is up, and every node about to start an election.
    Simulator(Topology topology, std::uint64_t seed, Configure configure);
    Simulator(Topology topology, std::uint64_t seed, std::uint32_t quorum = 0);

    void run_for(Millis time);
    /// Until no message is left, which never happens while a node seeks the lease.
    void run_until_still();

    void cut(std::size_t link);
    void mend(std::size_t link);
    void crash(std::size_t host);
    /// A new incarnation, with the term that the last one stored.
    void restart(std::size_t host);
    void freeze(std::size_t host, Millis time);
    /// One of the above, or a partition, or a call for an election.
    void random_fault();
    /// Mends every link and restarts every dead node.
    void heal();

    /// Runs `action` on a live node as one of its steps. A frozen or dead node is left alone.
    void act(std::size_t host, const std::function<void(Node&)>& action);

    /// Null if the host is dead.
    [[nodiscard]] const Node* node(std::size_t host) const;
    [[nodiscard]] const Topology& topology() const { return topology_; }
    /// The live hosts of each connected part.
    [[nodiscard]] std::vector<std::vector<std::size_t>> parts() const;
    /// What is wrong, unless each part has one view, the view is true, and no term ever fell.
    [[nodiscard]] std::optional<std::string> disagreement() const;

    [[nodiscard]] Millis now() const { return now_; }
    /// No two hosts' clocks read the same.
    [[nodiscard]] Millis clock_of(std::size_t host) const { return now_ + hosts_[host].clock_offset; }
    [[nodiscard]] std::uint64_t election_messages() const { return election_messages_; }
    /// The longest chain of election messages in which each was sent after the one before arrived.
    [[nodiscard]] std::uint64_t rounds() const { return rounds_; }

    Hooks hooks;

private:
    struct End {
        std::size_t host = 0;
        Incarnation incarnation = nobody;
        Millis last_arrival{};
    };
    struct Connection {
        std::array<End, 2> ends;
        bool broken = false;
    };
    struct LinkState {
        bool plugged = true;
        std::optional<std::size_t> connection;
    };
    struct Event {
        enum class Kind : std::uint8_t { wake, link_up, link_down, message };
        Kind kind = Kind::wake;
        std::size_t host = 0;
        Incarnation incarnation = nobody;
        Incarnation from = nobody;
        std::size_t connection = 0;
        std::uint64_t round = 0;
        Message message;
    };
    struct Host {
        std::optional<Node> node;
        std::unordered_map<Incarnation, std::size_t> connections;
        std::uint64_t stored_term = 0;
        VoteRecord stored_votes;
        std::uint64_t round = 0;
        Millis clock_offset{};
        Millis frozen_until{};
        std::optional<Millis> alarm;
        std::vector<Event> held;
    };

    void boot(std::size_t host);
    std::size_t open_connection(std::size_t link);
    void reconcile();
    void notify_ends(std::size_t connection, Event::Kind kind);
    void wake(std::size_t host, Millis at);
    void run_next();
    void handle(Event event);
    void deliver(Event& event);
    void step(std::size_t host);
    void transmit(std::size_t host, Envelope envelope);
    Millis delay();
    [[nodiscard]] std::optional<std::string> disagreement_in(const std::vector<std::size_t>& part) const;

    Topology topology_;
    Random random_;
    Configure configure_;
    std::vector<Host> hosts_;
    std::vector<LinkState> link_states_;
    std::vector<Connection> connections_;
    std::map<Millis, std::vector<Event>> agenda_;
    Millis now_{};
    std::uint64_t election_messages_ = 0;
    std::uint64_t rounds_ = 0;
    bool term_fell_ = false;
};

}  // namespace warren::algo::mesh
