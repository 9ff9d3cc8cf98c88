// One reader's copy of a region's state, from a log whose beginning may be gone.
//
//   1. The reader writes a marker, and reads from the end of the log until that comes back. It has then
//      seen all that was written before it started.
//   2. If no checkpoint was among that, it reads again from further back.
//   3. It restores the checkpoint, applies the entries after it, and from then on each as it comes.
//
// The invariant: the state is that of the whole log up to the last offset, since a jump in the offsets
// makes it start again. It writes one entry at a time, so a writer always sees what it has done before.
#pragma once

#include <functional>

#include "warren/algo/region/state.h"

namespace warren::algo::region {

class Replica {
public:
    /// Decodes a checkpoint's image.
    using Restore = std::function<Snapshot(const std::string&)>;
    using Observer = std::function<void(Offset, const Change&)>;
    /// `oldest` replays all that the log still holds, for the observer's sake.
    enum class From { latest, oldest };
    enum class Step {
        loading,
        folded,
        rewind,  ///< read again from `rewind_to`
        gap,     ///< retention overtook us: `restart`
        broken,  ///< no checkpoint leads to the present; `restart` may help
    };

    Replica(Incarnation incarnation, Limits limits, From from, Restore restore, Observer observer);

    /// Forgets the state. Read the log from its last entry (or its first, for From::oldest), and
    /// write the marker that this returns.
    Entry restart();
    /// The entries of a bundle share one offset; pass them all before the next `stamp` or `position`.
    Step receive(Offset offset, Entry entry);
    [[nodiscard]] Offset rewind_to() const { return asked_; }

    /// The next entry to write. One at a time: the writer has seen the effect of all it wrote before.
    Entry stamp(std::vector<Operation> operations);
    /// Gives our last entry up for lost. It does no harm if it lands later.
    void abandon() {
        if (loaded()) phase_ = Phase::current;
    }
    [[nodiscard]] bool may_write() const { return phase_ == Phase::current; }
    [[nodiscard]] bool loaded() const { return phase_ != Phase::loading; }

    [[nodiscard]] const State& state() const { return state_; }
    [[nodiscard]] Incarnation incarnation() const { return incarnation_; }
    /// A checkpoint of the present state, but for its image.
    [[nodiscard]] Checkpoint position() const { return {last_, state_.now().round, state_.now().volume}; }
    /// The latest checkpoint in the log, without its image.
    [[nodiscard]] const Checkpoint& covered() const { return covered_; }
    /// By how much the log has grown since.
    [[nodiscard]] std::uint64_t growth() const { return state_.now().volume - covered_.volume + recalled_; }

private:
    /// `writing`: our latest entry has not come back yet.
    enum class Phase { loading, current, writing };

    Step load();
    Step search_further();
    void fold(Offset offset, const Entry& entry, bool observed);

    Incarnation incarnation_;
    Limits limits_;
    From from_;
    Restore restore_;
    Observer observer_;

    State state_;
    Checkpoint covered_;
    /// The weight of the recalls since then, which the state's volume must leave out.
    std::uint64_t recalled_ = 0;
    Offset last_ = 0;
    std::uint64_t sequence_ = 0;
    Phase phase_ = Phase::loading;

    std::vector<std::pair<Offset, Entry>> held_;
    std::optional<Offset> marker_;
    Offset asked_ = 0;
    /// Where the previous try at loading began.
    std::optional<Offset> searched_from_;
};

}  // namespace warren::algo::region
