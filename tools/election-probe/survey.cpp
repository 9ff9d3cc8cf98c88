#include "survey.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <map>
#include <set>

#include "diagnosis.h"
#include "warren/io/base/text.h"
#include "warren/io/lines/metrics.h"
#include "warren/mesh/events.h"

namespace warren::probe {
namespace {

// Of differing replies, the one that is most likely at work, and tells most. Empty if nobody answered.
const mesh::wire::Status& main_status(const Survey& survey) {
    static const mesh::wire::Status none{std::make_shared<algo::View>()};
    const auto weight = [](const mesh::wire::Status& status) {
        const algo::View& view = *status.view;
        return std::tuple(view.leader() != nullptr, view.members.size(), view.term,
                          Diagnosis(status).has_command());
    };
    const mesh::wire::Status* best = &none;
    for (const Survey::Reply& reply : survey.replies) {
        if (reply.status && weight(*reply.status) > weight(*best)) best = &*reply.status;
    }
    return *best;
}

const algo::View& main_view(const Survey& survey) {
    return *main_status(survey).view;
}

// Otherwise the leader and the members say it all.
bool worth_explaining(const mesh::wire::Status& status) {
    return Diagnosis(status).has_command() || status.view->has_preferences();
}

std::string dot_name(std::string_view id) {
    std::string name = "\"";
    for (const char byte : io::visible(id)) {
        if (byte == '"' || byte == '\\') name += '\\';
        name += byte;
    }
    return name + '"';
}

}  // namespace

std::string plugin_summary(Health health, std::string text) {
    constexpr std::array names{"OK", "WARNING", "CRITICAL", "UNKNOWN"};
    // A bar would begin the performance data.
    std::replace(text.begin(), text.end(), '|', '/');
    return fmt::format("ELECTION {} - {}", names.at(static_cast<std::size_t>(health)), io::visible(text));
}

bool Survey::complete() const {
    return std::all_of(replies.begin(), replies.end(),
                       [](const Reply& reply) { return reply.status || !reply.failure.empty(); });
}

bool Survey::electing() const {
    return std::any_of(replies.begin(), replies.end(),
                       [](const Reply& reply) { return reply.status && reply.status->electing; });
}

bool Survey::agrees() const {
    const algo::View& main = main_view(*this);
    // By incarnation, since two networks may use the same ids.
    const auto same = [](const algo::Member& a, const algo::Member& b) {
        return a.incarnation == b.incarnation;
    };
    return std::all_of(replies.begin(), replies.end(), [&](const Reply& reply) {
        if (!reply.status) return true;
        const std::vector<algo::Member>& members = reply.status->view->members;
        return std::equal(members.begin(), members.end(), main.members.begin(), main.members.end(), same);
    });
}

bool Survey::runs_nowhere() const {
    const Diagnosis diagnosis(main_status(*this));
    return diagnosis.has_command() && diagnosis.running_on() == nullptr;
}

bool Survey::awaits_proof() const {
    const mesh::wire::Status& status = main_status(*this);
    const algo::Member* leader = status.view->leader();
    return leader != nullptr && Diagnosis(status).activity_of(*leader) == algo::mesh::Activity::unproven;
}

Health Survey::health() const {
    if (std::none_of(replies.begin(), replies.end(),
                     [](const Reply& reply) { return reply.status.has_value(); })) {
        return Health::unknown;
    }
    const algo::View& view = main_view(*this);
    if (view.leader() == nullptr || !agrees() || runs_nowhere()) return Health::critical;
    const Diagnosis diagnosis(main_status(*this));
    const bool doubtful = diagnosis.has_doubt() || diagnosis.misconfiguration();
    return view.members.size() < expected_members || doubtful ? Health::warning : Health::ok;
}

io::Object Survey::event() const {
    std::vector<std::string> unreachable;
    std::vector<io::Json> views;
    for (const Reply& reply : replies) {
        if (!reply.status) {
            unreachable.push_back(reply.address);
            continue;
        }
        const algo::View& view = *reply.status->view;
        views.push_back(io::Object()
                            .add("address", reply.address)
                            .add("leader", mesh::leader_id(view))
                            .add("term", view.term)
                            .add("members", view.ids()));
    }
    io::Object event = mesh::status_event(main_view(*this));
    const Diagnosis diagnosis(main_status(*this));
    if (diagnosis.has_command()) {
        const algo::Member* host = diagnosis.running_on();
        event.add("running", host == nullptr ? io::Json() : io::Json(host->id));
    }
    if (worth_explaining(main_status(*this))) {
        std::vector<io::Json> nodes;
        for (const Diagnosis::Reason& reason : diagnosis.reasons())
            nodes.push_back(io::Object().add("id", reason.id).add("reason", reason.text));
        event.add("nodes", nodes);
    }
    event.add_if("warning", diagnosis.misconfiguration());
    if (electing()) event.add("electing", true);
    if (!unreachable.empty()) event.add("unreachable", unreachable);
    if (!agrees()) event.add("views", views);
    return event;
}

std::string Survey::plugin_line() const {
    const algo::View& view = main_view(*this);
    const Health reply = health();
    const bool agreed = agrees();
    std::string summary = reply == Health::unknown ? "no node answers"
                          : agreed                 ? describe_view(view)
                                                   : "the nodes disagree";
    if (reply == Health::warning && view.members.size() < expected_members)
        summary += fmt::format(", expected {}", expected_members);
    const Diagnosis diagnosis(main_status(*this));
    if (agreed && runs_nowhere()) summary += "; the command runs nowhere";
    if (agreed && worth_explaining(main_status(*this))) summary += "; " + diagnosis.explain_all();
    if (const auto warning = diagnosis.misconfiguration()) summary += "; " + *warning;
    for (const Reply& reply : replies) {
        if (reply.status && agreed) continue;
        summary += fmt::format("; {}: {}", reply.address,
                               reply.status ? describe_view(*reply.status->view) : reply.failure);
    }
    std::string line = plugin_summary(reply, std::move(summary));
    if (reply != Health::unknown) {
        line += fmt::format(" | members={};{};;0 links={};;;0 term={}c", view.members.size(),
                            expected_members == 0 ? "" : fmt::format("{}:", expected_members),
                            view.links().size(), view.term);
    }
    return line + '\n';
}

std::string Survey::metrics() const {
    io::Metrics metrics;
    // So that the files of two groups can lie side by side.
    const std::string& group = replies.front().address;
    const io::Metrics::Labels labels{{"group", group}};
    metrics.set("election_health", "As the exit status: 0 well, 1 warning, 2 critical, 3 no answer.", labels,
                health());
    for (const Reply& reply : replies) {
        metrics.set("election_node_up", "1 if the node answered.",
                    {{"group", group}, {"address", reply.address}}, reply.status.has_value());
    }
    if (health() == Health::unknown) return metrics.text();
    const algo::View& view = main_view(*this);
    const Diagnosis diagnosis(main_status(*this));
    metrics.set("election_members", "Members of the group.", labels, view.members.size());
    metrics.set("election_term", "The term of the latest election.", labels, view.term);
    for (const algo::Member& member : view.members) {
        const io::Metrics::Labels of_member{{"group", group}, {"id", member.id}};
        metrics.set("election_leader", "1 for the member that leads.", of_member, &member == view.leader());
        if (diagnosis.has_command()) {
            const algo::Member* host = diagnosis.running_on();
            metrics.set("election_running", "1 for the member that runs the command.", of_member,
                        host != nullptr && host->id == member.id);
        }
    }
    return metrics.text();
}

// All views together, so that a split shows as separate parts.
std::string Survey::dot() const {
    std::map<std::string, bool> leads;
    std::set<std::pair<std::string, std::string>> links;
    for (const Reply& reply : replies) {
        if (!reply.status) continue;
        const algo::View& view = *reply.status->view;
        const algo::Member* leader = view.leader();
        for (const algo::Member& member : view.members) leads[member.id] |= &member == leader;
        for (const auto& link : view.links()) links.insert(link);
    }
    std::string text = "graph mesh {\n";
    for (const auto& [id, leader] : leads) {
        text += fmt::format("  {}{};\n", dot_name(id), leader ? " [peripheries=2, style=bold]" : "");
    }
    for (const auto& [first, second] : links)
        text += fmt::format("  {} -- {};\n", dot_name(first), dot_name(second));
    return text + "}\n";
}

}  // namespace warren::probe
