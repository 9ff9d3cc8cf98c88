// The right to act as leader. An election says who should lead, but an old leader may not have heard.
//
// The invariant: two nodes never hold the lease at once, provided that each quorum is a majority.
//
//   1. The leader floods a request. Votes return along its path, so neither waits for an election.
//   2. A voter promises its vote to that node for one lease, by its own clock, and to no other meanwhile.
//      After a start it is bound for one lease too, since it may have promised before.
//   3. The leader counts each vote from when it asked, less a margin, and holds while a quorum of them does.
//
// Any two majorities share a voter. That voter's promises do not overlap, and each outlasts the time that
// its holder counts on it.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "warren/algo/mesh/message.h"

namespace warren::algo::mesh {

/// The right to act as leader until a time on our own clock.
struct HeldLease {
    std::uint64_t term = 0;
    Millis until{};
};

class LeaderLease {
public:
    LeaderLease(std::string id, Incarnation self, Millis length, Millis now);

    void follow(const View& view);
    /// Whether to ask for the lease whenever the view names us leader.
    void seek(bool wanted) { wanted_ = wanted; }
    /// The owner has stopped acting. Until this call a held lease is renewed, even under a new leader,
    /// so that the owner can stop in good order.
    void release(const std::vector<Incarnation>& neighbours, Millis now, Effects& out);

    void advance(const std::vector<Incarnation>& neighbours, Millis now, Effects& out);
    /// When advance() next has work to do.
    [[nodiscard]] std::optional<Millis> alarm() const;

    void receive(Incarnation from, const LeaseRequest& request, const std::vector<Incarnation>& neighbours,
                 Millis now, Effects& out);
    void receive(const LeaseVote& vote, Millis now, Effects& out);

    /// Once `until` has passed it never moves again: release, and a new held lease may follow.
    [[nodiscard]] const std::optional<HeldLease>& held_lease() const { return held_lease_; }
    /// When to begin stopping if no renewal has come, so as to be done by `until`.
    [[nodiscard]] Millis wind_down_at(const HeldLease& held_lease) const;

private:
    struct ReturnPath {
        std::uint64_t serial = 0;
        Incarnation back = nobody;
        Millis expires{};
    };
    struct Promise {
        Incarnation holder = nobody;
        std::uint64_t serial = 0;
        Millis until{};
    };

    [[nodiscard]] bool candidate() const { return wanted_ && leader_ == self_; }
    void ask(LeaseIntent intent, const std::vector<Incarnation>& neighbours, Millis now, Effects& out);
    void consider(const LeaseRequest& request, Millis now, Effects& out);
    void count(Millis now);

    std::string id_;
    Incarnation self_;
    Millis length_;
    Incarnation leader_ = nobody;
    std::uint64_t term_ = 0;
    std::size_t quorum_ = 1;

    Promise promise_;
    std::map<Incarnation, ReturnPath> return_paths_;

    bool wanted_ = false;
    std::uint64_t serial_ = 0;
    std::uint64_t released_serial_ = 0;
    Millis next_request_{};
    std::map<std::string, LeaseVote> votes_;  ///< By id: a restarted voter counts once.
    std::optional<HeldLease> held_lease_;
};

}  // namespace warren::algo::mesh
