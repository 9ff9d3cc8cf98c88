#include "warren/algo/lock/lamport_mutex.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <utility>

#include "warren/algo/random.h"

namespace warren::algo {
namespace {

enum class Links { fifo, overtaking };

/// Returns what went wrong, if anything.
std::string run_numbered_sites(std::uint64_t seed, Links order) {
    Random random(seed);
    const auto count = static_cast<std::uint32_t>(1 + random.below(4));
    std::vector<LamportMutex> sites;
    for (std::uint32_t id = 1; id <= count; ++id) sites.emplace_back(id, count);
    std::vector<std::deque<LamportMutex::Message>> links(count * count);
    std::size_t messages = 0;
    const auto send = [&](const LamportMutex::Message& message, std::uint64_t to) {
        auto& link = links[(message.site - 1) * count + to];
        link.insert(order == Links::overtaking ? link.begin() : link.end(), message);
        ++messages;
    };
    const auto broadcast = [&](const LamportMutex::Message& message) {
        for (std::uint32_t to = 0; to < count; ++to) {
            if (to != message.site - 1) send(message, to);
        }
    };

    constexpr std::size_t wanted = 6;
    std::size_t asked = 0;
    std::size_t entries = 0;
    std::uint64_t token = 0;
    const auto in_flight = [&] {
        return std::any_of(links.begin(), links.end(), [](auto& link) { return !link.empty(); });
    };
    for (int step = 0; entries < wanted || in_flight(); ++step) {
        if (step > 20'000) return "no progress";
        const std::uint64_t at = random.below(count);
        LamportMutex& site = sites[at];
        if (auto& link = links[random.below(count) * count + at]; !link.empty()) {
            if (const auto reply = site.receive(link.front())) send(*reply, link.front().site - 1);
            link.pop_front();
        } else if (!site.requested() && asked < wanted) {
            ++asked;
            broadcast(site.request());
        } else if (site.may_enter()) {
            if (std::count_if(sites.begin(), sites.end(), std::mem_fn(&LamportMutex::may_enter)) > 1)
                return "two holders";
            if (std::exchange(token, site.token()) >= site.token()) return "the token did not grow";
            ++entries;
            broadcast(site.release());
        }
    }
    return messages == wanted * 3 * (count - 1) ? "" : "wrong number of messages";
}

TEST(LamportMutex, AdmitsOneAtATimeForThreeMessagesAPeer) {
    for (std::uint64_t seed = 0; seed < 1000; ++seed)
        ASSERT_EQ(run_numbered_sites(seed, Links::fifo), "") << seed;
}

TEST(LamportMutex, FailsWhenMessagesOvertake) {
    std::uint64_t seed = 0;
    while (seed < 200 && run_numbered_sites(seed, Links::overtaking) != "two holders") ++seed;
    EXPECT_LT(seed, 200U);
}

}  // namespace
}  // namespace warren::algo
