// Whose turn it is among the runs inside a `run` of the same lock.
//
// They form a tree, with the run that really holds the lock as its root. A run is re-entrant towards those
// around it, and takes turns with those beside it, by the same rule as sites do.
#pragma once

#include <map>

#include "common.h"

namespace lamport {

class NestedRuns {
public:
    enum class Id : std::int64_t { root = 0 };
    struct Admission {
        Id id;
        locks::Slot slot;
    };

    NestedRuns(locks::Mode mode, locks::Slot slot) : runs_{{Id::root, {Id::root, mode, slot, true}}} {}

    /// A `parent` that has ended counts as the root. Throws BadValue if it holds less than `mode` needs.
    Id add(Id parent, locks::Mode mode);
    /// What it left running takes its place.
    void remove(Id id);
    /// Lets in the next whose turn has come.
    std::optional<Admission> admit_next();

private:
    struct Run {
        Id parent;
        locks::Mode mode;
        locks::Slot slot = locks::no_slot;
        bool inside = false;
    };

    std::map<Id, Run> runs_;
    std::int64_t added_ = 0;
};

}  // namespace lamport
