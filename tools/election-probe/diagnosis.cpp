#include "diagnosis.h"

#include <fmt/format.h>

#include "warren/io/base/clock.h"

namespace warren::probe {
namespace {

using algo::mesh::Activity;

std::string describe_run(const algo::Member& member, Activity activity) {
    if (activity == Activity::stopping) return "is stopping the command";
    const algo::Candidacy candidacy = member.candidacy.value_or(algo::Candidacy{});
    if (activity == Activity::unproven) return "has started the command, which is not up yet";
    if (activity == Activity::doubted) return "runs the command, but its last check failed";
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
    std::string text = fmt::format("no leader, {} of a quorum of {}", members, view.quorum());
    if (strictest.size() == view.members.size()) return text;
    return fmt::format("{}, as set on {}", text, fmt::join(strictest, ", "));
}

std::optional<std::string> unsafe_quorum(std::uint32_t quorum, const algo::View& view) {
    const std::size_t members = view.members.size();
    if (quorum == 0 || members < 2 * std::size_t{quorum}) return std::nullopt;
    return fmt::format(
        "--quorum {} is not more than half of the {} members, so a split could leave two leaders; use at "
        "least {}",
        quorum, members, members / 2 + 1);
}

bool Diagnosis::has_command() const {
    return status_.lease_users &&
           (view_.has_command() || !status_.absent_hosts.empty() || !status_.lease_users->empty());
}

const algo::Member* Diagnosis::running_on() const {
    for (const algo::Member& member : view_.members) {
        const Activity activity = activity_of(member);
        if (activity == Activity::running || activity == Activity::starting || activity == Activity::doubted)
            return &member;
    }
    return nullptr;
}

Activity Diagnosis::activity_of(const algo::Member& member) const {
    const algo::mesh::LeaseUser* use = lease_use_of(member);
    return use == nullptr ? Activity::waiting : use->activity;
}

std::optional<std::string> Diagnosis::misconfiguration() const {
    if (!view_.has_candidacies() && view_.has_preferences()) return std::string(preferences_ignored);
    return has_command() ? unsafe_quorum(view_.quorum(), view_) : std::nullopt;
}

bool Diagnosis::has_doubt() const {
    const algo::Member* host = running_on();
    return host != nullptr &&
           (activity_of(*host) == Activity::doubted || (host->candidacy && host->candidacy->gave_up_in != 0));
}

std::string Diagnosis::explain(const algo::Member& member) const {
    if (const Activity activity = activity_of(member); activity != Activity::waiting)
        return describe_run(member, activity);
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

std::vector<Diagnosis::Reason> Diagnosis::reasons() const {
    std::vector<Reason> reasons;
    reasons.reserve(view_.members.size());
    for (const algo::Member& member : view_.members) reasons.push_back({member.id, explain(member)});
    if (running_on() != nullptr) return reasons;
    for (const std::string& id : status_.absent_hosts)
        reasons.push_back({id, "has the command, but is no member"});
    return reasons;
}

std::string Diagnosis::explain_all() const {
    std::string text;
    for (const Reason& reason : reasons())
        text += fmt::format("{}{} {}", text.empty() ? "" : "; ", reason.id, reason.text);
    return text;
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
