// Which of each sender's numbered messages have been seen, so that one sent again after a failover is
// dropped. Numbers come nearly in order, so they are kept as ranges. To stay bounded it forgets the
// senders that have been silent longest, and counts a sender's oldest holes as seen.
#pragma once

#include <cstddef>
#include <cstdint>
#include <unordered_map>
#include <vector>

namespace warren::algo {

class SeenSet {
public:
    static constexpr std::size_t default_senders = 65'536;
    static constexpr std::size_t max_ranges = 256;

    /// At least the last `senders` are remembered, and at most twice as many.
    explicit SeenSet(std::size_t senders = default_senders) : senders_(senders) {}

    /// False if it was there already.
    bool insert(std::uint64_t sender, std::uint64_t number);
    [[nodiscard]] bool contains(std::uint64_t sender, std::uint64_t number) const;

private:
    struct Range {
        std::uint64_t first = 0;
        std::uint64_t last = 0;
    };
    using Ranges = std::vector<Range>;

    Ranges& touch(std::uint64_t sender);

    std::size_t senders_;
    std::unordered_map<std::uint64_t, Ranges> recent_;
    std::unordered_map<std::uint64_t, Ranges> older_;
};

}  // namespace warren::algo
