// The right to act as leader. An election says who should lead, but an old leader may not have heard.
//
// The invariant: two nodes never hold the lease at once, provided that each quorum is a majority.
//
//   1. The leader floods a request. Votes return along its path, so neither waits for an election.
//   2. A voter promises its vote to that node for one lease, by its own clock, and to no other meanwhile.
//      After a start it is bound for one lease too, since it may have promised before: to the node in
//      its stored record, or without one to nobody that it could name.
//   3. The leader counts each vote from when it asked, less a margin, and holds while a quorum of them does.
//
// Any two majorities share a voter. That voter's promises do not overlap, and each outlasts the time that
// its holder counts on it.
//
// Nodes may differ in the length of their lease. No voter promises more than its own, so the holder
// renews and winds down by the shortest among its voters.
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
    /// When to begin stopping if no renewal has come, so as to be done by `until`.
    Millis wind_down{};
    Millis until{};
    bool operator==(const HeldLease&) const = default;
};

/// A node that holds the lease or asks for it, by its latest request.
struct LeaseUser {
    Incarnation node = nobody;
    Activity activity = Activity::waiting;
    Millis length{};
    bool operator==(const LeaseUser&) const = default;
};

/// What a node may have promised, for its next incarnation to honour.
struct VoteRecord {
    /// The only node that may still count on a vote; `nobody` if that is not known.
    Incarnation holder = nobody;
    /// For how long at most; 0 if that is not known.
    Millis length{};
    bool operator==(const VoteRecord&) const = default;
};

struct LeaseSettings {
    Millis length{};
    /// Our previous incarnation's, if it stored one.
    VoteRecord inherited;
};

class LeaderLease {
public:
    LeaderLease(std::string id, Incarnation self, LeaseSettings settings, Millis now);

    void follow(const View& view, Millis now, Effects& out);
    /// Whether to ask for the lease whenever the view names us leader.
    void seek(bool wanted) { wanted_ = wanted; }
    /// Goes out with the renewals, so that every node knows.
    void set_activity(Activity activity);
    /// The owner has stopped acting. Until this call a held lease is renewed, even under a new leader,
    /// so that the owner can stop in good order.
    void release(const std::vector<Incarnation>& neighbours, Millis now, Effects& out);
    /// Releases in the name of a node that is dead, and whose command is known to be gone.
    void release_for(Incarnation dead, const std::vector<Incarnation>& neighbours, Millis now, Effects& out);

    void advance(const std::vector<Incarnation>& neighbours, Millis now, Effects& out);
    /// When advance() next has work to do.
    [[nodiscard]] std::optional<Millis> alarm() const;

    void receive(Incarnation from, const LeaseRequest& request, const std::vector<Incarnation>& neighbours,
                 Millis now, Effects& out);
    void receive(const LeaseVote& vote, Millis now, Effects& out);

    /// Once `until` has passed it never moves again: release, and a new held lease may follow.
    [[nodiscard]] const std::optional<HeldLease>& held_lease() const { return held_lease_; }
    /// Ourselves too.
    [[nodiscard]] std::vector<LeaseUser> users() const;
    /// If it is stored at all, then before any vote that was sent since goes out.
    [[nodiscard]] VoteRecord vote_record(Millis now) const;

private:
    /// The latest request of another node.
    struct Requester {
        LeaseRequest request;
        Incarnation back = nobody;
        Millis heard{};
        /// Until then the request tells what its sender does. Empty after that, and for a release.
        std::optional<Millis> current_until;
    };
    struct Promise {
        Incarnation holder = nobody;
        std::uint64_t serial = 0;
        Millis until{};
    };

    [[nodiscard]] bool candidate() const { return wanted_ && leader_ == self_; }
    [[nodiscard]] Millis shortest_length() const;
    [[nodiscard]] Millis request_period() const;
    void ask(LeaseIntent intent, const std::vector<Incarnation>& neighbours, Millis now, Effects& out);
    void consider(const LeaseRequest& request, Millis now, Effects& out);
    void consider_again(Millis now, Effects& out);
    void count(Millis now);

    std::string id_;
    Incarnation self_;
    Millis length_;
    VoteRecord inherited_;
    Millis inherited_until_;
    Incarnation leader_ = nobody;
    std::uint64_t term_ = 0;
    std::size_t quorum_ = 1;

    Promise promise_;
    std::map<Incarnation, Requester> requesters_;

    bool wanted_ = false;
    Activity activity_ = Activity::waiting;
    std::uint64_t serial_ = 0;
    std::uint64_t released_serial_ = 0;
    Millis asked_at_{};
    Millis next_request_{};
    std::map<std::string, LeaseVote> votes_;  ///< By id: a restarted voter counts once.
    std::map<std::string, Millis> voter_lengths_;
    std::optional<HeldLease> held_lease_;
    /// shortest_length() when the held lease last grew.
    Millis held_length_{};
};

}  // namespace warren::algo::mesh
