#include "warren/algo/mesh/election.h"

#include <algorithm>
#include <tuple>

#include "warren/algo/invariant.h"

namespace warren::algo::mesh {

Election::Election(Member self, std::uint64_t term, Millis now)
    : self_(std::move(self)), term_(term), born_(now) {
    WARREN_ASSERT(self_.incarnation != nobody);
}

void Election::link_up(Incarnation neighbour) {
    auto& neighbours = self_.neighbours;
    const auto place = std::lower_bound(neighbours.begin(), neighbours.end(), neighbour);
    WARREN_ASSERT(place == neighbours.end() || *place != neighbour);
    neighbours.insert(place, neighbour);
    due_ = true;
}

void Election::link_down(Incarnation neighbour) {
    std::erase(self_.neighbours, neighbour);
    due_ = true;
}

void Election::advance(Millis now, Effects& out) {
    while (std::exchange(due_, false) && !expelled()) {
        join({wave_.round + 1, self_.incarnation}, nobody, out);
        echo_if_complete(now, out);
    }
}

void Election::receive(Incarnation from, const Explore& explore, Millis now, Effects& out) {
    if (explore.wave > wave_) {
        join(explore.wave, from, out);
        echo_if_complete(now, out);
    } else if (explore.wave == wave_ && echo_.cross(from)) {
        echo_if_complete(now, out);
    }
}

void Election::receive(Incarnation from, Reports reports, Millis now, Effects& out) {
    if (reports.wave == wave_ && echo_.collect(from, std::move(reports.reports))) echo_if_complete(now, out);
}

void Election::receive(Incarnation from, const Announce& announce, Effects& out) {
    if (!awaits_verdict(from, announce.wave) || announce.view->term <= term_) return;
    phase_ = Phase::settled;
    view_ = announce.view;
    term_ = view_->term;
    messages_ = 0;
    seen_before_.clear();
    out.flood(echo_.children(), nobody, announce);
    out.notices.emplace_back(Elected{view_});
}

void Election::receive(Incarnation from, const Expel& expel, Effects& out) {
    if (!awaits_verdict(from, expel.wave)) return;
    // No view comes of this wave. The duplicate's links close, and that starts the next one.
    if (expel.duplicate->incarnation == self_.incarnation) phase_ = Phase::expelled;
    out.flood(echo_.children(), nobody, expel);
    out.notices.emplace_back(expel);
}

std::vector<Incarnation> Election::tree() const {
    std::vector<Incarnation> result = echo_.children();
    if (echo_.parent() != nobody) result.push_back(echo_.parent());
    return result;
}

void Election::join(Wave wave, Incarnation parent, Effects& out) {
    phase_ = Phase::exploring;
    wave_ = wave;
    echo_ = Echo<Report>(parent, self_.neighbours);
    self_.parent = parent;
    out.flood(self_.neighbours, parent, Explore{wave});
    messages_ += self_.neighbours.size() - (parent == nobody ? 0 : 1);
}

void Election::echo_if_complete(Millis now, Effects& out) {
    if (!echo_.complete()) return;
    phase_ = Phase::echoed;
    messages_ += echo_.parent() == nobody ? 0U : 1U;
    std::vector<Report> reports = echo_.take();
    reports.push_back({self_, term_, now - born_, messages_});
    if (echo_.parent() == nobody) {
        decide(std::move(reports), out);
    } else {
        out.send(echo_.parent(), Reports{wave_, std::move(reports)});
    }
}

void Election::decide(std::vector<Report> reports, Effects& out) {
    // By id, and the oldest first among equals.
    std::sort(reports.begin(), reports.end(), [](const Report& a, const Report& b) {
        return std::tie(a.member.id, b.age, a.member.incarnation) <
               std::tie(b.member.id, a.age, b.member.incarnation);
    });
    for (std::size_t i = 0; i + 1 < reports.size(); ++i) {
        if (reports[i].member.id == reports[i + 1].member.id) {
            settle_duplicate(reports, i, out);
            return;
        }
    }
    auto view = std::make_shared<View>();
    view->messages = reports.size() - 1;  // The announcements.
    view->members.reserve(reports.size());
    for (Report& report : reports) {
        view->term = std::max(view->term, report.term + 1);
        view->messages += report.messages;
        view->members.push_back(std::move(report.member));
    }
    receive(nobody, Announce{wave_, std::move(view)}, out);
}

// One wave can meet a node both before and after its restart. Two that answer two waves in a row
// must have been running at the same time.
void Election::settle_duplicate(const std::vector<Report>& reports, std::size_t first, Effects& out) {
    const Member& original = reports[first].member;
    const Member& duplicate = reports[first + 1].member;
    if (seen_before_.contains(original.incarnation) && seen_before_.contains(duplicate.incarnation)) {
        receive(nobody, Expel{wave_, std::make_shared<Member>(duplicate), std::make_shared<Member>(original)},
                out);
        return;
    }
    seen_before_.clear();
    for (const Report& report : reports) seen_before_.insert(report.member.incarnation);
    due_ = true;
}

bool Election::awaits_verdict(Incarnation from, const Wave& wave) const {
    return phase_ == Phase::echoed && wave == wave_ && from == echo_.parent();
}

}  // namespace warren::algo::mesh
