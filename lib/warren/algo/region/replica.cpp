#include "warren/algo/region/replica.h"

#include <algorithm>
#include <utility>

#include "warren/algo/invariant.h"

namespace warren::algo::region {
namespace {

/// The broker may keep one offset of each segment for itself. Retention drops whole segments, and
/// the only entry that fills one alone is a checkpoint, so one missing offset never hides an operation.
bool follows(Offset offset, Offset previous) {
    return offset >= previous && offset <= previous + 2;
}

}  // namespace

Replica::Replica(Incarnation incarnation, Limits limits, From from, Restore restore, Observer observer)
    : incarnation_(incarnation),
      limits_(limits),
      from_(from),
      restore_(std::move(restore)),
      observer_(std::move(observer)),
      state_(limits) {}

Entry Replica::restart() {
    phase_ = Phase::loading;
    held_.clear();
    marker_.reset();
    searched_from_.reset();
    return {.writer = incarnation_, .sequence = ++sequence_};
}

Entry Replica::stamp(std::vector<Operation> operations) {
    WARREN_ASSERT(may_write());
    phase_ = Phase::writing;
    return {.writer = incarnation_,
            .sequence = ++sequence_,
            .start_hint = covered_.through,
            .operations = std::move(operations)};
}

Replica::Step Replica::receive(Offset offset, Entry entry) {
    const bool awaited = entry.writer == incarnation_ && entry.sequence == sequence_;
    if (loaded()) {
        if (!follows(offset, last_)) return Step::gap;
        if (awaited) phase_ = Phase::current;
        fold(offset, entry, /*observed=*/true);
        return Step::folded;
    }
    if (!held_.empty() && !follows(offset, held_.back().first)) return Step::broken;
    if (awaited) marker_ = offset;
    if (marker_ && offset > *marker_) return Step::broken;
    held_.emplace_back(offset, std::move(entry));
    return offset == marker_ ? load() : Step::loading;
}

Replica::Step Replica::load() {
    const Offset first = held_.front().first;
    const Checkpoint* base = nullptr;
    for (const auto& [offset, entry] : held_) {
        const auto& candidate = entry.checkpoint;
        if (!candidate || candidate->through < first) continue;
        if (from_ == From::latest ? !base || candidate->through > base->through : !base && first != 0) {
            base = &*candidate;
        }
    }
    if (!base && first != 0) return search_further();

    state_ = base ? State(limits_, restore_(base->image)) : State(limits_);
    covered_ = {};
    recalled_ = 0;

    for (const auto& [offset, entry] : held_) {
        if (!base || offset > base->through) fold(offset, entry, from_ == From::oldest);
    }
    held_ = {};
    phase_ = Phase::current;
    return Step::folded;
}

Replica::Step Replica::search_further() {
    constexpr Offset first_stride = 64;
    const Offset first = held_.front().first;
    if (searched_from_ && *searched_from_ <= first) return Step::broken;
    searched_from_ = first;

    std::optional<Offset> hint;
    for (const auto& [offset, entry] : held_) {
        hint = std::max(hint, entry.checkpoint ? std::optional(entry.checkpoint->through) : entry.start_hint);
    }
    const Offset stride = std::max<Offset>(first_stride, held_.size());
    asked_ = hint && *hint < first ? *hint : first - std::min(first, stride);
    held_.clear();
    return Step::rewind;
}

void Replica::fold(Offset offset, const Entry& entry, bool observed) {
    last_ = offset;
    if (const auto& seen = entry.checkpoint; seen && seen->through > covered_.through) {
        covered_ = {seen->through, seen->round, seen->volume};
        recalled_ = 0;
    }
    for (const Operation& operation : entry.operations) {
        if (const auto* recall = std::get_if<Recall>(&operation))
            recalled_ += 2 * weight({recall->id, recall->end.courier, {}, recall->customer});
    }
    for (const Change& change : state_.apply(entry)) {
        if (observed) observer_(offset, change);
    }
}

}  // namespace warren::algo::region
