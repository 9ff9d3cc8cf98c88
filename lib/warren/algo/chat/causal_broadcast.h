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
//
// The history is a Log that may be on disk, and nothing is confirmed before `persisted`. A restarted node
// goes on from its log and the Summary stored with it, but as a new origin: an update that it had passed
// on and not yet stored must not share its number with a later one.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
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

    /// How many of each origin's updates someone has.
    using Counts = std::map<Origin, std::uint64_t>;
    /// A place in one node's history.
    using Index = std::uint64_t;

    /// The history, in the order of delivery.
    class Log {
    public:
        virtual ~Log() = default;

        [[nodiscard]] virtual Index begin() const = 0;
        [[nodiscard]] virtual Index end() const = 0;
        /// At least one update, for `from` between `begin` and `end`.
        [[nodiscard]] virtual std::vector<UpdatePtr> read_page(Index from) const = 0;
        /// The first update of one of these origins that is beyond its count; else `end`.
        [[nodiscard]] virtual Index seek(const Counts& counts) const = 0;
        [[nodiscard]] virtual bool is_durable() const = 0;
        /// Its oldest update should go.
        [[nodiscard]] virtual bool is_overfull() const = 0;
        virtual void append(const UpdatePtr& update) = 0;
        virtual UpdatePtr drop_oldest() = 0;
    };

    /// What must be stored together with the log.
    struct Summary {
        VectorClock clock;
        /// The newest update of each origin that has left the history.
        VectorClock floor;
        /// The origins that our next update must name; all else that we have comes before one of them.
        std::set<Origin> frontier;
        /// Origins silent since then may be forgotten.
        Stamp horizon = 0;
    };

    struct Packet {
        std::optional<VectorClock> hello;  ///< Opens a link: what the sender has.
        std::vector<UpdatePtr> updates;
        std::uint64_t received_bytes = 0;  ///< On this link so far; moves the window.
        std::uint64_t holds = 0;           ///< How many of the receiver's own updates we have.
        Stamp horizon = 0;                 ///< Origins silent since then may be forgotten.
        bool forgot_unsent = false;        ///< The receiver may never have heard of some of them.
    };

    struct Limits {
        /// Clock entries, beyond those with an update in the history.
        std::size_t origins = 256;
        /// All clock entries. Clocks travel in one frame, so the history ends where it would need more.
        std::size_t clock_entries = 10'000;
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
    struct Delivery {
        Index index = 0;
        UpdatePtr update;
    };
    struct Arrival {
        std::vector<Delivery> delivered;
        Gap gap;
    };

    /// `log` must outlive it.
    CausalBroadcast(Origin self, Limits limits, Log& log, Summary stored);

    /// About what an update takes in memory or on disk. Both ends of a link must compute the same.
    static std::uint64_t weight(const Update& update);

    void link_up(Origin neighbour);
    void link_down(Origin neighbour);
    /// The result counts as delivered here.
    Delivery broadcast(std::string payload, Stamp now);
    Arrival receive(Origin neighbour, const Packet& packet);
    /// The log and the summary, as they are now, would survive a crash.
    void persisted();
    /// What to send now. Call it after each batch of the calls above.
    std::vector<std::pair<Origin, Packet>> flush();

    /// Later than every update delivered so far, and earlier than every one that we will make.
    Stamp tick(Stamp now);

    /// How many of our own updates are persisted here, and at a second node unless we are alone.
    [[nodiscard]] std::uint64_t accepted() const { return std::min(persisted_own_, replicated_); }
    [[nodiscard]] bool awaits_persistence() const { return awaits_persistence_; }
    /// A neighbour is far behind: new updates should wait.
    [[nodiscard]] bool congested() const;
    /// Every neighbour has confirmed all that we have.
    [[nodiscard]] bool settled() const;
    [[nodiscard]] std::uint64_t count(Origin origin) const;
    [[nodiscard]] const VectorClock& clock() const { return summary_.clock; }
    [[nodiscard]] const Summary& summary() const { return summary_; }
    /// Where in the log the first update is that these counts lack.
    [[nodiscard]] Index first_lacking(const Counts& counts) const;
    [[nodiscard]] bool has_neighbours() const { return !links_.empty(); }
    [[nodiscard]] std::vector<Origin> neighbours() const;

private:
    struct NeighbourState {
        bool hello_sent = false;
        bool hello_received = false;
        bool floor_due = true;
        bool receipt_due = false;
        bool forgot_unsent = true;
        Counts has;
        Index next = 0;                ///< The first update not yet offered.
        Index live_from = 0;           ///< What comes before was there at its hello.
        std::uint64_t live_bytes = 0;  ///< `recorded_bytes_` as of `next`, or of its hello.
        std::uint64_t sent_bytes = 0;
        std::uint64_t confirmed_bytes = 0;
        std::uint64_t received_bytes = 0;
        // What we confirm to it:
        std::uint64_t persisted_bytes = 0;
        std::uint64_t persisted_count = 0;
    };

    [[nodiscard]] bool is_deliverable(const Update& update) const;
    /// False if the update must wait for one that it follows.
    bool try_deliver(const UpdatePtr& update, Arrival& arrival);
    void release_held_back(Arrival& arrival);
    Delivery record(const UpdatePtr& update);
    void fill(Origin neighbour, NeighbourState& link, Packet& packet);
    [[nodiscard]] std::uint64_t lag(const NeighbourState& link) const;
    [[nodiscard]] bool is_alone() const;
    void trim_history();
    void forget_silent_origins();

    Origin self_;
    Limits limits_;
    Log& log_;
    Summary summary_;
    Stamp now_ = 0;
    /// The log's end at our start. The bytes below count from there.
    Index started_at_;
    std::uint64_t trimmed_bytes_ = 0;
    std::uint64_t recorded_bytes_ = 0;
    std::uint64_t replicated_ = 0;
    std::uint64_t persisted_own_ = 0;
    bool awaits_persistence_ = false;
    std::map<std::pair<Stamp, Origin>, UpdatePtr> held_back_;
    std::map<Origin, NeighbourState> links_;
};

}  // namespace warren::algo
