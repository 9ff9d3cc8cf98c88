#include "warren/algo/chat/token_mutex.h"

#include <gtest/gtest.h>

#include <string>

#include "world.h"

namespace warren::sim {
namespace {

using algo::TokenMutex;

/// Sites in parts that split and merge. Each learns of a new view in its own time, and a message
/// waits for the view that its sender had, as on the mesh.
struct Contest {
    struct View {
        std::uint64_t term = 0;
        std::vector<Id> members;
    };
    struct Site {
        TokenMutex mutex;
        View view;
        std::optional<View> coming;
        std::optional<TokenMutex::RequestId> request_id;
        bool inside = false;
        bool has_heard_verdict = false;
    };
    using Letter = std::pair<std::uint64_t, TokenMutex::Message>;

    Contest(std::uint64_t seed, std::size_t count, std::size_t quorum = 0) : random(seed), quorum(quorum) {
        while (sites.size() < count) add();
    }

    void add() {
        ++last_id;
        sites.emplace(last_id, Site{TokenMutex(last_id)});
    }

    void form(const std::vector<Id>& members) {
        ++term;
        for (const Id id : members) sites.at(id).coming = View{term, members};
    }

    void split(std::uint64_t parts) {
        std::map<std::uint64_t, std::vector<Id>> members;
        for (const auto& [id, site] : sites) members[random.below(parts)].push_back(id);
        for (const auto& [part, ids] : members) form(ids);
    }

    void install(Id id) {
        Site& site = sites.at(id);
        if (!site.coming) return;
        site.view = *std::exchange(site.coming, std::nullopt);
        site.has_heard_verdict = false;
        const auto rights =
            site.view.members.size() < quorum ? TokenMutex::Rights::none : TokenMutex::Rights::make;
        apply(id, site.mutex.change_view(site.view.members, site.view.members.back(), rights));
    }

    void lock(Id id) {
        Site& site = sites.at(id);
        if (site.request_id) return;
        const auto [request_id, effects] = site.mutex.request(++now);
        site.request_id = request_id;
        apply(id, effects);
    }

    void unlock(Id id) {
        Site& site = sites.at(id);
        if (!site.request_id) return;
        site.inside = false;
        apply(id, site.mutex.release(*std::exchange(site.request_id, std::nullopt)));
    }

    void apply(Id id, const TokenMutex::Effects& effects) {
        Site& site = sites.at(id);
        for (const auto& message : effects.to_all) {
            if (std::holds_alternative<TokenMutex::Token>(message)) site.has_heard_verdict = true;
            for (const Id to : site.view.members) {
                if (to != id) wires.send(id, to, {site.view.term, message});
            }
        }
        if (effects.lost) {
            site.inside = false;
            site.request_id.reset();
            losers.push_back(id);
        }
        if (!effects.granted) return;
        site.inside = true;
        entries.push_back(id);
        if (site.view.members.size() < quorum) fault = "a minority entered";
        for (const auto& [other_id, other] : sites) {
            // One who came in before a merge stays until the verdict reaches it.
            const bool same_view = other.view.term == site.view.term && other.has_heard_verdict;
            if (other_id != id && other.inside && (same_view || never_split)) fault = "two holders";
        }
    }

    bool step() {
        auto arrival = wires.next(random);
        if (!arrival) return false;
        const auto found = sites.find(arrival->to);
        if (found == sites.end()) return true;
        Site& site = found->second;
        auto& [letter_term, message] = arrival->message;
        if (site.coming && site.coming->term == letter_term) install(arrival->to);
        if (letter_term != site.view.term && !accepts_stale_letters) return true;
        if (std::holds_alternative<TokenMutex::Token>(message)) site.has_heard_verdict = true;
        apply(arrival->to, site.mutex.receive(arrival->from, message));
        return true;
    }

    void settle() {
        for (const auto& [id, site] : sites) install(id);
        while (step()) {
        }
    }

    std::string run() {
        split(1);
        for (int turn = 0; turn < 500; ++turn) {
            const Id id = pick(random, sites)->first;
            const auto dice = random.below(200);
            if (dice < 20) {
                lock(id);
            } else if (dice < 32) {
                unlock(id);
            } else if (dice < 50) {
                install(id);
            } else if (dice < 53) {
                if (dice == 50) sites.erase(id), add();
                split(never_split ? 1 : 1 + random.below(3));
            } else {
                step();
            }
        }
        split(1);
        settle();
        if (holders() != 1) fault = "not exactly one token after the merge";
        for (std::size_t round = 0; round < sites.size(); ++round) {
            for (const auto& [id, site] : sites) {
                if (site.inside) unlock(id);
            }
            settle();
        }
        for (const auto& [id, site] : sites) {
            if (site.request_id) fault = "a request is never served";
        }
        return fault;
    }

    int holders() const {
        int count = 0;
        for (const auto& [id, site] : sites) count += site.mutex.holder() == id ? 1 : 0;
        return count;
    }

    algo::Random random;
    std::size_t quorum;
    bool never_split = false;
    bool accepts_stale_letters = false;
    std::map<Id, Site> sites;
    Wires<Letter> wires;
    std::vector<Id> entries;
    std::vector<Id> losers;
    Id last_id = 0;
    std::uint64_t term = 0;
    std::uint64_t now = 0;
    std::string fault;
};

TEST(TokenMutex, OneTokenSurvivesSplitsMergesAndDeaths) {
    for (std::uint64_t seed = 0; seed < 250; ++seed) {
        Contest contest(seed, 5, seed % 2 == 0 ? 0 : 3);
        ASSERT_EQ(contest.run(), "") << "seed " << seed;
    }
}

TEST(TokenMutex, WithoutASplitNoTwoAreEverInside) {
    for (std::uint64_t seed = 0; seed < 250; ++seed) {
        Contest contest(seed, 4);
        contest.never_split = true;
        ASSERT_EQ(contest.run(), "") << "seed " << seed;
    }
}

TEST(TokenMutex, WithTokensOfEarlierViewsTheSimulatorCatchesIt) {
    bool caught = false;
    for (std::uint64_t seed = 0; seed < 400 && !caught; ++seed) {
        Contest contest(seed, 4);
        contest.never_split = contest.accepts_stale_letters = true;
        caught = contest.run() == "two holders";
    }
    EXPECT_TRUE(caught);
}

TEST(TokenMutex, ServesInTheOrderOfTheRequests) {
    for (const auto& [second, third] : {std::pair<Id, Id>{2, 3}, {3, 2}}) {
        Contest contest(1, 3);
        contest.split(1);
        for (const Id id : {Id{1}, second, third}) contest.lock(id), contest.settle();
        EXPECT_EQ(contest.sites.at(2).mutex.waiting(), (std::vector{second, third}));
        contest.unlock(1);
        contest.lock(1);
        contest.split(1);  // An election keeps the queue.
        for (const Id id : {second, third}) contest.settle(), contest.unlock(id);
        contest.settle();
        EXPECT_EQ(contest.entries, (std::vector<Id>{1, second, third, 1}));
    }
}

TEST(TokenMutex, AfterAMergeTheOlderTokensHolderLoses) {
    Contest contest(1, 3);
    contest.split(1);
    contest.lock(1);
    contest.settle();
    contest.form({1});
    contest.form({2, 3});
    contest.lock(2);
    contest.settle();
    contest.split(1);
    contest.settle();
    EXPECT_EQ(contest.losers, std::vector<Id>{1});
    EXPECT_EQ(contest.sites.at(1).mutex.holder(), 2U);
    EXPECT_EQ(contest.sites.at(1).mutex.generation(), 2U);
}

TEST(TokenMutex, ANewTokenIsLaterThanAnyThatTheResourceHasSeen) {
    TokenMutex mutex(1);
    mutex.observe(41);
    mutex.change_view({1}, 1, TokenMutex::Rights::keep);
    EXPECT_FALSE(mutex.request(1).second.granted);
    EXPECT_TRUE(mutex.change_view({1}, 1, TokenMutex::Rights::make).granted);
    EXPECT_EQ(mutex.generation(), 42U);
    EXPECT_TRUE(mutex.observe(43).lost);
}

}  // namespace
}  // namespace warren::sim
