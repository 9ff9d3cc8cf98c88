#include "warren/algo/mesh/gather.h"

namespace warren::algo::mesh {

void Gather::suspend() {
    wave_ = {};
    rounds_.clear();
}

void Gather::resume(Wave wave, std::vector<Incarnation> tree, Effects& out) {
    wave_ = wave;
    tree_ = std::move(tree);
    for (const auto& [query_id, question] : open_) {
        join(nobody, {wave_, {self_, ++serial_}, question}, query_id, out);
    }
}

std::uint64_t Gather::ask(std::string question, Effects& out) {
    const std::uint64_t query_id = ++serial_;
    if (wave_.round != 0) join(nobody, {wave_, {self_, query_id}, question}, query_id, out);
    open_[query_id] = std::move(question);
    return query_id;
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
    if (found == rounds_.end() || answers.wave != wave_) return;
    Round& round = found->second;
    if (!round.echo.collect(from, std::move(answers.answers)) || !round.echo.complete()) return;
    if (round.echo.parent() == nobody) {
        open_.erase(round.query_id);
        out.notices.emplace_back(Gathered{round.query_id, round.echo.take()});
    } else {
        out.send(round.echo.parent(), Answers{wave_, answers.id, round.echo.take()});
    }
    rounds_.erase(found);
}

void Gather::join(Incarnation parent, const Question& question, std::uint64_t query_id, Effects& out) {
    std::vector<Incarnation> awaited = tree_;
    awaited.push_back(self_);  // Our owner answers like one more child.
    rounds_.emplace(question.id, Round{{parent, std::move(awaited)}, query_id});
    out.flood(tree_, parent, question);
    out.notices.emplace_back(Asked{question.id, question.text});
}

}  // namespace warren::algo::mesh
