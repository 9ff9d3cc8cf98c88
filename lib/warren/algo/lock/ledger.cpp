#include "warren/algo/lock/ledger.h"

#include <algorithm>
#include <map>
#include <utility>

namespace warren::algo::locks {

namespace {

/// Of two rolls of one generation the first stands: the second one's writer sees it, and starts again.
Roll take_newest_roll(std::vector<Record>& records) {
    Roll newest;
    for (Record& record : records) {
        auto* roll = std::get_if<Roll>(&record);
        if (roll && roll->generation > newest.generation) newest = std::move(*roll);
    }
    return newest;
}

void apply_commits(Roll& roll, const std::vector<Record>& records, Squash squash) {
    std::map<Token, const Commit*> by_parent;
    for (const Record& record : records) {
        const auto* commit = std::get_if<Commit>(&record);
        if (commit && commit->head.version > commit->parent && roll.find(commit->author)) {
            by_parent.emplace(commit->parent, commit);
        }
    }
    std::vector<std::string_view> deltas;
    for (auto next = by_parent.find(roll.head.version); next != by_parent.end();
         next = by_parent.find(roll.head.version)) {
        roll.head = next->second->head;
        if (!next->second->delta.empty()) deltas.push_back(next->second->delta);
    }
    if (!deltas.empty()) roll.data = squash(roll.data, deltas);
}

void apply_renewal(Roll& roll, const Renewal& renewal) {
    for (Member& member : roll.members) {
        const bool same = member.id() == renewal.member && member.who.id == renewal.site;
        if (same && renewal.renewals > member.latest.renewals) member.latest = renewal;
    }
}

}  // namespace

const Member* Roll::find(MemberId id) const {
    const auto found =
        std::find_if(members.begin(), members.end(), [id](const Member& each) { return each.id() == id; });
    return found == members.end() ? nullptr : &*found;
}

std::vector<MemberId> Roll::strike(const std::function<bool(const Member&)>& matches) {
    std::vector<MemberId> struck;
    std::erase_if(members, [&](const Member& member) {
        if (!matches(member)) return false;
        floor = std::max(floor, member.latest.ceiling);
        struck.push_back(member.id());
        return true;
    });
    return struck;
}

Roll fold(std::vector<Record> records, Squash squash) {
    Roll roll = take_newest_roll(records);
    // Commits first: their authors may have left since.
    apply_commits(roll, records, squash);
    for (const Record& record : records) {
        if (const auto* renewal = std::get_if<Renewal>(&record)) apply_renewal(roll, *renewal);
    }
    roll.strike([](const Member& member) { return member.latest.standing == Standing::left; });
    return roll;
}

void Journal::append(const Commit& commit) {
    if (commit.parent == head().version) commits_.push_back(commit);
}

void Journal::rebase(Head head, std::string data) {
    base_ = std::move(head);
    data_ = std::move(data);
    for (const Commit& commit : std::exchange(commits_, {})) append(commit);
}

}  // namespace warren::algo::locks
