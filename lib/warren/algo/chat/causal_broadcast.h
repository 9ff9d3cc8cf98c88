// Brings each chat update to every server, once and never before an update that it may answer (Birman,
// Schiper and Stephenson, TOCS 9(3), 1991), over links that come and go.
//
// The invariant: a node's history is closed under "happened before", and in such an order.
//
//   1. An update names what its origin had delivered: the changed entries of the origin's vector clock.
//   2. A node delivers it once its own clock covers those, and until then holds it back.
//   3. Each link has a position in the history, and sends on from there what the other end lacks. So
//      catching up after a split and forwarding live are one mechanism, and the origin may die at once.
//
// The clock shows the repeats. The history is bounded, so a node that was away too long is told of a gap
// in place of the updates.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

namespace warren::algo {

class CausalBroadcast {
public:
    /// One run of one node. A restarted node is a new origin.
    using Origin = std::uint64_t;
    /// A hybrid clock in microseconds: near the wall clock, and growing along every causal chain.
    using Stamp = std::uint64_t;

    /// An origin's update number `count`, and when it was made.
    struct Mark {
        std::uint64_t count = 0;
        Stamp stamp = 0;
    };
    using VectorClock = std::map<Origin, Mark>;

    struct Update {
        Origin origin = 0;
        Mark mark;
        /// The entries of the origin's vector clock that changed since its previous update.
        std::vector<std::pair<Origin, Mark>> after;
        std::string payload;
        /// Stands for all of the origin's updates up to `mark`, which have left the history.
        bool lost = false;
    };
    using UpdatePtr = std::shared_ptr<const Update>;

    struct Packet {
        std::optional<VectorClock> hello;  ///< Opens a link: what the sender has.
        std::vector<UpdatePtr> updates;
        std::uint64_t received_bytes = 0;  ///< On this link so far; moves the window.
        std::uint64_t holds = 0;           ///< How many of the receiver's own updates we have.
        Stamp horizon = 0;                 ///< Origins silent since then may be forgotten.
        bool forgot_unsent = false;        ///< The receiver may never have heard of some of them.
    };

    struct Limits {
        std::size_t history_updates = 100'000;
        std::size_t history_bytes = std::size_t{32} << 20U;
        /// Clock entries, beyond those with an update in the history.
        std::size_t origins = 256;
        std::size_t window_bytes = std::size_t{1} << 20U;
        /// A neighbour this far behind makes us congested(); the history waits for eight times it.
        std::size_t lag_bytes = std::size_t{4} << 20U;
        std::size_t held_back = 65'536;
    };

    /// Updates that will never be delivered here.
    struct Gap {
        std::uint64_t updates = 0;  ///< At least this many.
        Stamp newest = 0;
    };
    struct Arrival {
        std::vector<UpdatePtr> delivered;
        Gap gap;
    };

    CausalBroadcast(Origin self, Limits limits) : self_(self), limits_(limits) {}

    void link_up(Origin neighbour);
    void link_down(Origin neighbour);
    /// The result counts as delivered here.
    UpdatePtr broadcast(std::string payload, Stamp now);
    Arrival receive(Origin neighbour, const Packet& packet);
    /// What to send now. Call it after each batch of the calls above.
    std::vector<std::pair<Origin, Packet>> flush();

    /// Later than every update delivered so far, and earlier than every one that we will make.
    Stamp tick(Stamp now);

    /// How many of our own updates a second node holds; all of them when we are alone.
    [[nodiscard]] std::uint64_t accepted() const;
    /// A neighbour is far behind: new updates should wait.
    [[nodiscard]] bool congested() const;
    /// Every neighbour has confirmed all that we have.
    [[nodiscard]] bool settled() const;
    [[nodiscard]] std::uint64_t count(Origin origin) const;
    [[nodiscard]] const VectorClock& clock() const { return clock_; }
    /// The newest update of each origin that has left the history.
    [[nodiscard]] const VectorClock& floor() const { return floor_; }
    /// In the order of delivery.
    [[nodiscard]] const std::deque<UpdatePtr>& history() const { return history_; }

private:
    struct NeighbourState {
        bool hello_sent = false;
        bool hello_received = false;
        bool floor_due = true;
        bool receipt_due = false;
        bool forgot_unsent = true;
        std::map<Origin, std::uint64_t> has;
        std::uint64_t next = 0;        ///< The first update not yet offered, counted from the start.
        std::uint64_t next_bytes = 0;  ///< The same place, in bytes.
        std::uint64_t sent_bytes = 0;
        std::uint64_t confirmed_bytes = 0;
        std::uint64_t received_bytes = 0;
    };

    [[nodiscard]] bool is_deliverable(const Update& update) const;
    /// False if the update must wait for one that it follows.
    bool try_deliver(const UpdatePtr& update, Arrival& arrival);
    void release_held_back(Arrival& arrival);
    void record(const UpdatePtr& update);
    void fill(Origin neighbour, NeighbourState& link, Packet& packet);
    [[nodiscard]] std::uint64_t greatest_lag() const;
    void trim_history();
    void forget_silent_origins();

    Origin self_;
    Limits limits_;
    Stamp now_ = 0;
    Stamp horizon_ = 0;
    VectorClock clock_;
    VectorClock floor_;
    std::set<Origin> changed_;
    std::deque<UpdatePtr> history_;
    std::uint64_t trimmed_ = 0;
    std::uint64_t trimmed_bytes_ = 0;
    std::uint64_t recorded_bytes_ = 0;
    std::uint64_t accepted_ = 0;
    std::map<std::pair<Stamp, Origin>, UpdatePtr> held_back_;
    std::map<Origin, NeighbourState> links_;
};

}  // namespace warren::algo
