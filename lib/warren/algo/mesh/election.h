// Finds out who is in a connected part of the mesh, and so who leads it, on links that come and go.
//
// The invariant: once the links stop changing, all nodes of a part have the same, true view, and the
// term of a node's views only grows.
//
//   1. A node whose links have changed starts an echo wave (echo.h) greater than any that it has seen.
//   2. A node joins a greater wave than its own and ignores a lesser, so one wave survives.
//   3. The echoes bring a report of each node to the initiator. It makes the view, with a term above all
//      that were reported, and announces it down the wave's tree.
//
// A change during a wave starts a greater one. So the greatest has met no change: it completes, and what
// it gathers is true. That needs links that keep order, and both ends of a broken link to learn of it.
#pragma once

#include <memory>
#include <set>
#include <vector>

#include "warren/algo/mesh/echo.h"
#include "warren/algo/mesh/message.h"

namespace warren::algo::mesh {

class Election {
public:
    /// `term` is the greatest that an earlier incarnation of this node saw.
    Election(Member self, std::uint64_t term, Millis now);

    void link_up(Incarnation neighbour);
    void link_down(Incarnation neighbour);
    /// Like a change of links, this takes effect in advance(), so that many cost one wave.
    void request() { due_ = true; }
    /// Must come between any of the calls above and the next receive().
    void advance(Millis now, Effects& out);

    void receive(Incarnation from, const Explore& explore, Millis now, Effects& out);
    void receive(Incarnation from, Reports reports, Millis now, Effects& out);
    void receive(Incarnation from, const Announce& announce, Effects& out);
    void receive(Incarnation from, const Expel& expel, Effects& out);

    /// What our next report will say. A change counts at once only with request().
    std::optional<Candidacy>& candidacy() { return self_.candidacy; }

    [[nodiscard]] const Member& self() const { return self_; }
    [[nodiscard]] const std::shared_ptr<const View>& view() const { return view_; }
    [[nodiscard]] const Wave& wave() const { return wave_; }
    [[nodiscard]] bool settled() const { return phase_ == Phase::settled && !due_; }
    [[nodiscard]] bool expelled() const { return phase_ == Phase::expelled; }
    /// Our parent and children in the last wave's spanning tree.
    [[nodiscard]] std::vector<Incarnation> tree() const;

private:
    enum class Phase : std::uint8_t { unborn, exploring, echoed, settled, expelled };

    void join(Wave wave, Incarnation parent, Effects& out);
    void echo_if_complete(Millis now, Effects& out);
    void decide(std::vector<Report> reports, Effects& out);
    void settle_duplicate(const std::vector<Report>& reports, std::size_t first, Effects& out);
    [[nodiscard]] bool awaits_verdict(Incarnation from, const Wave& wave) const;

    Member self_;
    std::uint64_t term_;
    Millis born_;
    std::shared_ptr<const View> view_ = std::make_shared<View>();
    Wave wave_;
    Echo<Report> echo_{nobody, {}};
    Phase phase_ = Phase::unborn;
    bool due_ = false;
    std::uint64_t messages_ = 0;
    std::set<Incarnation> seen_before_;
};

}  // namespace warren::algo::mesh
