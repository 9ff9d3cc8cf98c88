// One node's part in an echo wave, which reaches every node once and brings a value back from each.
//
// The first neighbour to send the wave becomes our parent, and we pass it to all others. Each of those
// either echoes, as our child, or sends us the wave too, because it has another parent. When all have
// done one or the other, we echo to our parent. Each node has one parent, so no value comes twice.
#pragma once

#include <algorithm>
#include <iterator>
#include <utility>
#include <vector>

#include "warren/algo/mesh/view.h"

namespace warren::algo::mesh {

template <class Value>
class Echo {
public:
    /// The initiator's parent is `nobody`.
    Echo(Incarnation parent, std::vector<Incarnation> neighbours)
        : parent_(parent), awaited_(std::move(neighbours)) {
        std::sort(awaited_.begin(), awaited_.end());
        cross(parent);
    }

    /// The wave reached this neighbour by another path. False if we were not waiting for it.
    bool cross(Incarnation neighbour) {
        const auto found = std::lower_bound(awaited_.begin(), awaited_.end(), neighbour);
        if (found == awaited_.end() || *found != neighbour) return false;
        awaited_.erase(found);
        return true;
    }

    /// A child's echo. False if we were not waiting for it.
    bool collect(Incarnation child, std::vector<Value> values) {
        if (!cross(child)) return false;
        children_.push_back(child);
        if (values.size() > values_.size()) values_.swap(values);
        std::move(values.begin(), values.end(), std::back_inserter(values_));
        return true;
    }

    [[nodiscard]] bool complete() const { return awaited_.empty(); }
    [[nodiscard]] Incarnation parent() const { return parent_; }
    [[nodiscard]] const std::vector<Incarnation>& children() const { return children_; }
    std::vector<Value> take() { return std::exchange(values_, {}); }

private:
    Incarnation parent_;
    std::vector<Incarnation> awaited_;
    std::vector<Incarnation> children_;
    std::vector<Value> values_;
};

}  // namespace warren::algo::mesh
