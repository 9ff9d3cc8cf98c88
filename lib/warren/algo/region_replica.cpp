#include "warren/algo/region_replica.h"

#include <algorithm>
#include <utility>

#include "warren/algo/invariant.h"

namespace warren::algo::region {

Replica::Replica(Session session, Limits limits, From from, Restore restore, Observer observer)
    : session_(session),
      limits_(limits),
      from_(from),
      restore_(std::move(restore)),
      observer_(std::move(observer)),
      state_(limits) {}

Entry Replica::restart() {
    loaded_ = false;
    writing_ = true;
    held_.clear();
    marker_.reset();
    asked_ = from_ == From::oldest ? std::optional<Offset>(0) : std::nullopt;
    return {.writer = session_, .sequence = ++sequence_};
}

Entry Replica::stamp(std::vector<Record> records) {
    WARREN_ASSERT(may_write());
    writing_ = true;
    return {.writer = session_,
            .sequence = ++sequence_,
            .start_hint = covered_.resume,
            .records = std::move(records)};
}

Replica::Step Replica::receive(Offset offset, Entry entry) {
    const bool awaited = entry.writer == session_ && entry.sequence == sequence_;
    if (loaded_) {
        if (offset != next_) return Step::gap;
        if (awaited) writing_ = false;
        fold(offset, entry, /*observed=*/true);
        return Step::folded;
    }
    if (!held_.empty() && offset != held_.back().first + 1) return Step::gap;
    if (awaited) marker_ = offset;
    if (marker_ && offset > *marker_) return Step::gap;
    held_.emplace_back(offset, std::move(entry));
    return offset == marker_ ? load() : Step::loading;
}

Replica::Step Replica::load() {
    const Offset first = held_.front().first;
    const Checkpoint* base = nullptr;
    for (const auto& [offset, entry] : held_) {
        const auto& candidate = entry.checkpoint;
        if (!candidate || candidate->resume < first) continue;
        if (from_ == From::latest ? !base || candidate->resume > base->resume : !base && first != 0) {
            base = &*candidate;
        }
    }
    if (!base && first != 0) return search_further();

    state_ = base ? State(limits_, restore_(base->image)) : State(limits_);
    covered_ = {};
    next_ = base ? base->resume : 0;
    for (const auto& [offset, entry] : held_) {
        if (offset == next_) fold(offset, entry, from_ == From::oldest);
    }
    held_ = {};
    loaded_ = true;
    writing_ = false;
    return Step::folded;
}

Replica::Step Replica::search_further() {
    constexpr Offset first_stride = 64;
    const Offset first = held_.front().first;
    if (asked_ && *asked_ < first) return Step::broken;

    std::optional<Offset> hint;
    for (const auto& [offset, entry] : held_) {
        hint = std::max(hint, entry.checkpoint ? std::optional(entry.checkpoint->resume) : entry.start_hint);
    }
    const Offset stride = std::max<Offset>(first_stride, held_.size());
    asked_ = hint && *hint < first ? *hint : first - std::min(first, stride);
    held_.clear();
    return Step::rewind;
}

void Replica::fold(Offset offset, const Entry& entry, bool observed) {
    next_ = offset + 1;
    if (const auto& seen = entry.checkpoint; seen && seen->resume > covered_.resume) {
        covered_ = {seen->resume, seen->round, seen->volume};
    }
    for (const Change& change : state_.apply(entry)) {
        if (observed) observer_(offset, change);
    }
}

}  // namespace warren::algo::region
