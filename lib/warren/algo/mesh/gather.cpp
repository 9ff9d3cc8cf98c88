#include "warren/algo/mesh/gather.h"

namespace warren::algo::mesh {

void Gather::suspend() {
    wave_ = {};
    rounds_.clear();
}

void Gather::resume(Wave wave, std::vector<Incarnation> tree, Effects& out) {
    wave_ = wave;
    tree_ = std::move(tree);
    for (const auto& [ticket, question] : open_) {
        join(nobody, {wave_, {self_, ++serial_}, question}, ticket, out);
    }
}

std::uint64_t Gather::ask(std::string question, Effects& out) {
    const std::uint64_t ticket = ++serial_;
    if (wave_.round != 0) {
        join(nobody, {wave_, {self_, ticket}, question}, ticket, out);
    }
    open_[ticket] = std::move(question);
    return ticket;
}

void Gather::answer(GatherId id, std::string value, Effects& out) {
    receive(self_, Answers{wave_, id, {{self_, std::move(value)}}}, out);
}

void Gather::receive(Incarnation from, const Question& question, Effects& out) {
    if (wave_.round != 0 && question.wave == wave_ && !rounds_.contains(question.id)) {
        join(from, question, 0, out);
    }
}

void Gather::receive(Incarnation from, Answers answers, Effects& out) {
    const auto found = rounds_.find(answers.id);
    if (found == rounds_.end() || answers.wave != wave_) {
        return;
    }
    Round& round = found->second;
    if (!round.echo.collect(from, std::move(answers.answers)) || !round.echo.complete()) {
        return;
    }
    if (round.echo.parent() == nobody) {
        open_.erase(round.ticket);
        out.notices.emplace_back(Gathered{round.ticket, round.echo.take()});
    } else {
        out.send(round.echo.parent(), Answers{wave_, answers.id, round.echo.take()});
    }
    rounds_.erase(found);
}

void Gather::join(Incarnation parent, const Question& question, std::uint64_t ticket, Effects& out) {
    std::vector<Incarnation> awaited = tree_;
    awaited.push_back(self_);  // Our owner answers like one more child.
    rounds_.emplace(question.id, Round{{parent, std::move(awaited)}, ticket});
    out.flood(tree_, parent, question);
    out.notices.emplace_back(Asked{question.id, question.text});
}

}  // namespace warren::algo::mesh
