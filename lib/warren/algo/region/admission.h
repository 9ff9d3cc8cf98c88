// What a router writes for the orders that wait at it, in one entry.
//
// It decides from its copy of the state, and another router may get in first. So it keeps an order until
// `is_settled`, and otherwise offers it again: the next look finds what the other router placed.
#pragma once

#include <set>

#include "warren/algo/region/identity.h"

namespace warren::algo::region {

class Admission {
public:
    enum class Verdict {
        placed,
        recalled,  ///< settled once the entry is in the log
        deferred,
        conflict,  ///< its customer has used the id for other addresses
        full,
    };

    Admission(const State& state, FindArchived find_archived);

    /// In the order of their arrival.
    Verdict offer(const Order& order);
    [[nodiscard]] std::vector<Operation>& operations() { return operations_; }
    /// Whether the state shows an order that was `placed`.
    [[nodiscard]] bool is_settled(const Order& order) const;

private:
    Verdict repeat(Order order, const KnownOrder& known);
    Verdict defer(const Order& order);

    const State& state_;
    FindArchived find_archived_;
    std::vector<Operation> operations_;
    std::size_t weight_ = 0;
    std::size_t recalls_;
    bool is_full_ = false;
    /// The ids that this entry brings into the state.
    std::set<std::string> new_ids_;
    /// A customer's orders stay in their order.
    std::set<std::string> deferred_exchanges_;
};

}  // namespace warren::algo::region
