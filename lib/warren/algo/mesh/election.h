// Election by echo waves with extinction, on links that come and go. Needs FIFO links, and both
// ends of a broken link to learn of it in the end.
#pragma once

#include <memory>
#include <set>
#include <vector>

#include "warren/algo/mesh/echo.h"
#include "warren/algo/mesh/message.h"

namespace warren::algo::mesh {

/// A node whose links change starts a wave greater than any it has seen. So the greatest wave of
/// a connected part has met no change: it completes, and what it gathers is true.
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
