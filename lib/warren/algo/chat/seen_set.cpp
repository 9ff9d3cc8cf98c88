#include "warren/algo/chat/seen_set.h"

#include <algorithm>
#include <utility>

namespace warren::algo {

SeenSet::Ranges& SeenSet::touch(std::uint64_t sender) {
    if (const auto found = recent_.find(sender); found != recent_.end()) return found->second;
    auto known = older_.extract(sender);
    if (recent_.size() >= senders_) older_ = std::exchange(recent_, {});
    return recent_[sender] = known ? std::move(known.mapped()) : Ranges{};
}

bool SeenSet::insert(std::uint64_t sender, std::uint64_t number) {
    Ranges& ranges = touch(sender);
    const auto next = std::partition_point(ranges.begin(), ranges.end(),
                                           [&](const Range& range) { return range.last < number; });
    if (next != ranges.end() && next->first <= number) return false;
    const bool joins_previous = next != ranges.begin() && std::prev(next)->last + 1 == number;
    const bool joins_next = next != ranges.end() && next->first == number + 1;
    if (joins_previous && joins_next) {
        std::prev(next)->last = next->last;
        ranges.erase(next);
    } else if (joins_previous) {
        std::prev(next)->last = number;
    } else if (joins_next) {
        next->first = number;
    } else {
        ranges.insert(next, {number, number});
    }
    if (ranges.size() > max_ranges) {
        ranges[1].first = ranges[0].first;
        ranges.erase(ranges.begin());
    }
    return true;
}

bool SeenSet::contains(std::uint64_t sender, std::uint64_t number) const {
    for (const auto* senders : {&recent_, &older_}) {
        if (const auto found = senders->find(sender); found != senders->end()) {
            return std::any_of(found->second.rbegin(), found->second.rend(),
                               [&](const Range& r) { return r.first <= number && number <= r.last; });
        }
    }
    return false;
}

}  // namespace warren::algo
