#include "diagnosis.h"

#include <fmt/format.h>

#include <algorithm>

#include "warren/io/base/clock.h"

namespace warren::probe {
namespace {

using algo::mesh::Activity;

std::string describe_run(const algo::Member& member, Activity activity) {
    if (activity == Activity::stopping) return "is stopping the command";
    const algo::Candidacy candidacy = member.candidacy.value_or(algo::Candidacy{});
    if (activity == Activity::restarting) return "has started the command again after a failure";
    if (candidacy.gave_up_in != 0)
        return "runs the command, though that kept failing there: " + candidacy.trouble;
    return candidacy.tenure.appointed ? "runs the command, by a handover" : "runs the command";
}

}  // namespace

std::string describe_view(const algo::View& view) {
    if (view.members.empty()) return "no election has ended yet";
    const std::string members =
        fmt::format("{} member{}", view.members.size(), view.members.size() == 1 ? "" : "s");
    if (const algo::Member* leader = view.leader())
        return fmt::format("leader {}, term {}, {}", leader->id, view.term, members);
    if (view.has_quorum()) return fmt::format("no leader, {} and none that may lead", members);
    std::vector<std::string> strictest;
    for (const algo::Member& member : view.members) {
        if (member.quorum == view.quorum()) strictest.push_back(member.id);
    }
    const std::string text = fmt::format("no leader, {} of a quorum of {}", members, view.quorum());
    if (strictest.size() == view.members.size()) return text;
    return fmt::format("{}, as set on {}", text, fmt::join(strictest, ", "));
}

bool Diagnosis::has_command() const {
    return status_.lease_users && (view_.has_command() || !status_.lease_users->empty());
}

const algo::Member* Diagnosis::running_on() const {
    for (const algo::Member& member : view_.members) {
        const algo::mesh::LeaseUser* use = lease_use_of(member);
        if (use != nullptr && (use->activity == Activity::running || use->activity == Activity::starting))
            return &member;
    }
    return nullptr;
}

bool Diagnosis::is_up_on(const algo::Member& member) const {
    const algo::mesh::LeaseUser* use = lease_use_of(member);
    return use != nullptr && use->activity == Activity::running;
}

bool Diagnosis::ignores_preferences() const {
    return !view_.has_candidacies() &&
           std::any_of(view_.members.begin(), view_.members.end(), [](const algo::Member& member) {
               return member.candidacy && member.candidacy->has_preferences;
           });
}

std::string Diagnosis::explain(const algo::Member& member) const {
    const algo::mesh::LeaseUser* use = lease_use_of(member);
    if (use != nullptr && use->activity != Activity::waiting) return describe_run(member, use->activity);
    const bool leads = view_.leader() == &member;
    if (!member.candidacy) return leads ? explain_leader(member) : "does not lead";
    const algo::Candidacy& candidacy = *member.candidacy;
    if (candidacy.role == algo::Role::witness) return "is a witness";
    if (candidacy.health == algo::NodeHealth::unchecked) return "has not ended its first check";
    if (candidacy.health == algo::NodeHealth::failing) return "fails its check: " + candidacy.trouble;
    if (candidacy.gave_up_in != 0) return "gave up the command, which kept failing: " + candidacy.trouble;
    if (leads) return explain_leader(member);
    if (candidacy.role == algo::Role::no_command && has_command()) return "has no command";
    return view_.has_quorum() ? "stands by" : "has no quorum";
}

std::string Diagnosis::explain_all() const {
    std::vector<std::string> sentences;
    sentences.reserve(view_.members.size());
    for (const algo::Member& member : view_.members) sentences.push_back(member.id + ' ' + explain(member));
    return fmt::format("{}", fmt::join(sentences, "; "));
}

const algo::mesh::LeaseUser* Diagnosis::lease_use_of(const algo::Member& member) const {
    if (!status_.lease_users) return nullptr;
    for (const algo::mesh::LeaseUser& user : *status_.lease_users) {
        if (user.node == member.incarnation) return &user;
    }
    return nullptr;
}

std::string Diagnosis::explain_leader(const algo::Member& leader) const {
    if (!has_command()) return "leads";
    const algo::mesh::LeaseUser* use = lease_use_of(leader);
    if (use == nullptr) {
        if (!leader.candidacy) return "leads, but has no command that it is fit to run, or is frozen";
        return leader.candidacy->role == algo::Role::no_command
                   ? "leads, but has no command: give it --witness"
                   : "leads, but asks for no votes: its command has just ended, or it is frozen";
    }
    for (const algo::Member& voter : view_.members) {
        if (leader.candidacy || !voter.candidacy || voter.candidacy->lease >= use->length) continue;
        return fmt::format(
            "leads, and waits for votes: if it is of an earlier release, it cannot work with "
            "--lease {} while {} has {}",
            io::format_duration(use->length), voter.id, io::format_duration(voter.candidacy->lease));
    }
    return "leads, and waits for votes, which a node withholds for one --lease after its start or its vote "
           "for another";
}

}  // namespace warren::probe
