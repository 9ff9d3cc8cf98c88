#include "warren/algo/lock/ledger.h"

#include <algorithm>
#include <map>
#include <utility>

namespace warren::algo::locks {
namespace {

/// Of two snapshots of one generation the first stands: the second one's writer sees it, and starts again.
Snapshot take_newest_snapshot(std::vector<LedgerEntry>& entries) {
    Snapshot newest;
    for (LedgerEntry& entry : entries) {
        auto* snapshot = std::get_if<Snapshot>(&entry);
        if (snapshot && snapshot->generation > newest.generation) newest = std::move(*snapshot);
    }
    return newest;
}

void apply_commits(Snapshot& snapshot, const std::vector<LedgerEntry>& entries, ApplyDeltas apply_deltas) {
    std::map<Token, const Commit*> by_parent;
    for (const LedgerEntry& entry : entries) {
        const auto* commit = std::get_if<Commit>(&entry);
        if (commit && commit->head.version > commit->parent && snapshot.find(commit->author)) {
            by_parent.emplace(commit->parent, commit);
        }
    }
    std::vector<std::string_view> deltas;
    for (auto next = by_parent.find(snapshot.head.version); next != by_parent.end();
         next = by_parent.find(snapshot.head.version)) {
        snapshot.head = next->second->head;
        if (!next->second->delta.empty()) deltas.push_back(next->second->delta);
    }
    if (!deltas.empty()) snapshot.data = apply_deltas(snapshot.data, deltas);
}

void apply_renewal(Snapshot& snapshot, const Renewal& renewal) {
    for (Member& member : snapshot.members) {
        const bool same = member.id() == renewal.member && member.who.id == renewal.site;
        if (same && renewal.renewals > member.latest.renewals) member.latest = renewal;
    }
}

void record_run(History& history, const Member& member) {
    PastRun run{member.who, *member.latest.grant};
    if (!run.grant.ending) run.grant.ending = {.how = Ending::How::silent, .wall = member.latest.wall};
    // A run that was evicted in its sleep has joined again.
    std::erase_if(history.runs, [&](const PastRun& each) { return each.who.id == run.who.id; });
    history.runs.push_back(std::move(run));
    if (history.runs.size() <= History::max_runs) return;
    history.runs.erase(history.runs.begin(), history.runs.end() - History::max_runs);
    history.has_gap = false;
}

}  // namespace

Request Member::kept_request() const {
    return {.mode = kept->mode,
            .holding = true,
            .since = latest.grant ? latest.grant->since : latest.wall,
            .slot = kept->slot};
}

Snapshot snapshot_after_loss(Token floor, Millis lease, Millis wall) {
    const Member stand_in{{.name = "a holder from before the loss"},
                          lease,
                          {.member = MemberId{floor},
                           .renewals = 1,
                           .state = LeaseState::leased,
                           .ceiling = floor,
                           .wall = wall}};
    return {.generation = floor,
            .floor = floor,
            .members = {stand_in},
            .head = {floor},
            .history = {.has_gap = true}};
}

const Member* Snapshot::find(MemberId id) const {
    const auto found =
        std::find_if(members.begin(), members.end(), [id](const Member& each) { return each.id() == id; });
    return found == members.end() ? nullptr : &*found;
}

std::vector<MemberId> Snapshot::evict(const std::function<bool(const Member&)>& matches) {
    std::vector<MemberId> evicted;
    std::erase_if(members, [&](const Member& member) {
        if (!matches(member)) return false;
        floor = std::max(floor, member.latest.ceiling);
        if (member.latest.grant) record_run(history, member);
        evicted.push_back(member.id());
        return true;
    });
    return evicted;
}

Snapshot fold(std::vector<LedgerEntry> entries, ApplyDeltas apply_deltas) {
    Snapshot snapshot = take_newest_snapshot(entries);
    // Commits first: their authors may have left since.
    apply_commits(snapshot, entries, apply_deltas);
    for (const LedgerEntry& entry : entries) {
        if (const auto* renewal = std::get_if<Renewal>(&entry)) apply_renewal(snapshot, *renewal);
    }
    snapshot.evict([](const Member& member) { return member.latest.state == LeaseState::left; });
    return snapshot;
}

void CommitLog::append(const Commit& commit) {
    if (commit.parent == head().version) commits_.push_back(commit);
}

void CommitLog::rebase(Head head, std::string data) {
    base_ = std::move(head);
    data_ = std::move(data);
    for (const Commit& commit : std::exchange(commits_, {})) append(commit);
}

}  // namespace warren::algo::locks
