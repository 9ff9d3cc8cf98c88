#include "nested_runs.h"

namespace lamport {

NestedRuns::Id NestedRuns::add(Id parent, locks::Mode mode) {
    if (!runs_.contains(parent)) parent = Id::root;
    const locks::Mode held = runs_.at(parent).mode;
    if (held != locks::Mode() && held != mode)
        throw io::BadValue("the run around this one holds the lock with others, and this needs it alone");
    return runs_.emplace(Id{++added_}, Run{parent, mode}).first->first;
}

void NestedRuns::remove(Id id) {
    const Id parent = runs_.extract(id).mapped().parent;
    for (auto& [other, run] : runs_) {
        if (run.parent == id) run.parent = parent;
    }
}

std::optional<NestedRuns::Admission> NestedRuns::admit_next() {
    for (auto& [id, run] : runs_) {
        if (run.inside) continue;
        std::vector<locks::Mode> ahead;
        std::set<locks::Slot> taken;
        for (const auto& [other, sibling] : runs_) {
            if (other == Id::root || sibling.parent != run.parent || !(sibling.inside || other < id))
                continue;
            ahead.push_back(sibling.mode);
            taken.insert(sibling.slot);
        }
        // A parent that holds one slot has only that one to pass on.
        run.slot = runs_.at(run.parent).slot;
        if (locks::must_wait(run.slot == locks::no_slot ? run.mode : locks::Mode(), ahead)) continue;
        if (run.slot == locks::no_slot && run.mode.kind == locks::Mode::Kind::slot) {
            for (run.slot = 1; taken.contains(run.slot);) ++run.slot;
        }
        run.inside = true;
        return Admission{id, run.slot};
    }
    return std::nullopt;
}

}  // namespace lamport
