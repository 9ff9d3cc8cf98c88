// Asks every member a question, and brings all answers to the node that asked.
//
// It is an echo wave (echo.h) on the tree that the last election left. A node that dies would stall the
// wave, but its death also starts an election. That voids all waves, and the asker starts again on the
// new tree. So the answers always are those of exactly one view.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "warren/algo/mesh/echo.h"
#include "warren/algo/mesh/message.h"

namespace warren::algo::mesh {

class Gather {
public:
    explicit Gather(Incarnation self) : self_(self) {}

    /// An election has begun: waves under way are void.
    void suspend();
    /// An election has ended: our own open questions are asked again.
    void resume(Wave wave, std::vector<Incarnation> tree, Effects& out);

    /// Returns the query id that the Gathered notice will carry.
    std::uint64_t ask(std::string question, Effects& out);
    void answer(GatherId id, std::string value, Effects& out);
    void receive(Incarnation from, const Question& question, Effects& out);
    void receive(Incarnation from, Answers answers, Effects& out);

private:
    struct Round {
        Echo<Answer> echo;
        std::uint64_t query_id = 0;  ///< At the node that asked.
    };

    void join(Incarnation parent, const Question& question, std::uint64_t query_id, Effects& out);

    Incarnation self_;
    Wave wave_;  ///< Round 0 while suspended.
    std::vector<Incarnation> tree_;
    std::uint64_t serial_ = 0;
    std::map<std::uint64_t, std::string> open_;
    std::map<GatherId, Round> rounds_;
};

}  // namespace warren::algo::mesh
