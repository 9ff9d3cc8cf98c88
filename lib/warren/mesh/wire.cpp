#include "warren/mesh/wire.h"

#include "mesh.pb.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"
#include "warren/io/base/unknown_fields.h"

namespace warren::mesh::wire {
namespace {

using namespace algo::mesh;

std::uint64_t ticks(Millis time) {
    return static_cast<std::uint64_t>(time.count());
}

void put(pb::Wave* out, const Wave& wave) {
    out->set_round(wave.round);
    out->set_initiator(wave.initiator);
}

void put(pb::Candidacy* out, const algo::Candidacy& candidacy) {
    out->set_role(static_cast<pb::Candidacy::Role>(candidacy.role));
    out->set_has_preferences(candidacy.has_preferences);
    out->set_priority(candidacy.priority);
    out->set_sticky(candidacy.sticky);
    out->set_health(static_cast<pb::Candidacy::Health>(candidacy.health));
    out->set_gave_up_in(candidacy.gave_up_in);
    out->set_tenure_term(candidacy.tenure.term);
    out->set_appointed(candidacy.tenure.appointed);
    out->set_trouble(candidacy.trouble);
    out->set_lease(ticks(candidacy.lease));
    out->MergeFromString(candidacy.unknown_fields);
}

void put(pb::Status::LeaseUsers* out, const std::vector<LeaseUser>& users) {
    for (const LeaseUser& user : users) {
        auto* added = out->add_users();
        added->set_node(user.node);
        added->set_activity(static_cast<pb::Activity>(user.activity));
        added->set_length(ticks(user.length));
    }
}

void put(pb::Member* out, const algo::Member& member) {
    out->set_id(member.id);
    out->set_incarnation(member.incarnation);
    out->set_address(member.address);
    out->set_quorum(member.quorum);
    for (const algo::Incarnation neighbour : member.neighbours) out->add_neighbours(neighbour);
    out->set_parent(member.parent);
    if (member.candidacy) put(out->mutable_candidacy(), *member.candidacy);
    out->MergeFromString(member.unknown_fields);
}

void put(pb::View* out, const algo::View& view) {
    out->set_term(view.term);
    for (const algo::Member& member : view.members) put(out->add_members(), member);
    out->set_messages(view.messages);
}

struct Encoder {
    void operator()(const Unknown&) {}
    void operator()(const Message& message) { std::visit(*this, message); }
    void operator()(LinkReply reply) { frame.set_verdict(static_cast<pb::Verdict>(reply)); }
    void operator()(const Direct& direct) { frame.set_direct(direct.payload); }
    void operator()(const Explore& explore) { put(frame.mutable_explore(), explore.wave); }

    void operator()(const Hello& hello) {
        put(frame.mutable_hello()->mutable_sender(), hello.sender);
        frame.mutable_hello()->set_application(hello.application);
    }
    void operator()(const Inquiry& inquiry) {
        auto* out = frame.mutable_inquiry();
        out->set_elect(inquiry.elect);
        out->set_appoint(inquiry.appoint);
        out->set_release_for(inquiry.release_for);
    }
    void operator()(const Status& status) {
        put(frame.mutable_status()->mutable_view(), *status.view);
        frame.mutable_status()->set_electing(status.electing);
        if (status.lease_users) put(frame.mutable_status()->mutable_lease_users(), *status.lease_users);
        for (const std::string& id : status.absent_hosts) frame.mutable_status()->add_absent_hosts(id);
    }
    void operator()(const Reports& reports) {
        put(frame.mutable_reports()->mutable_wave(), reports.wave);
        for (const Report& report : reports.reports) {
            auto* out = frame.mutable_reports()->add_reports();
            put(out->mutable_member(), report.member);
            out->set_term(report.term);
            out->set_age(ticks(report.age));
            out->set_messages(report.messages);
        }
    }
    void operator()(const Announce& announce) {
        put(frame.mutable_announce()->mutable_wave(), announce.wave);
        put(frame.mutable_announce()->mutable_view(), *announce.view);
    }
    void operator()(const Expel& expel) {
        auto* out = frame.mutable_expel();
        put(out->mutable_wave(), expel.wave);
        put(out->mutable_duplicate(), *expel.duplicate);
        put(out->mutable_original(), *expel.original);
    }
    void operator()(const Routed& routed) {
        auto* out = frame.mutable_routed();
        put(out->mutable_wave(), routed.wave);
        out->set_from(routed.from);
        out->set_to(routed.to);
        out->set_payload(routed.payload);
        out->set_appointment(routed.purpose == Routed::Purpose::appointment);
    }
    void operator()(const Question& question) {
        auto* out = frame.mutable_question();
        put(out->mutable_wave(), question.wave);
        out->set_origin(question.id.origin);
        out->set_serial(question.id.serial);
        out->set_text(question.text);
    }
    void operator()(const Answers& answers) {
        auto* out = frame.mutable_answers();
        put(out->mutable_wave(), answers.wave);
        out->set_origin(answers.id.origin);
        out->set_serial(answers.id.serial);
        for (const Answer& answer : answers.answers) {
            auto* added = out->add_answers();
            added->set_from(answer.from);
            added->set_value(answer.value);
        }
    }
    void operator()(const Rumour& rumour) {
        auto* out = frame.mutable_rumour();
        out->set_origin(rumour.origin);
        out->set_serial(rumour.serial);
        out->set_payload(rumour.payload);
    }
    void operator()(const Heard& heard) {
        auto* out = frame.mutable_heard();
        for (const auto& [origin, serial] : heard.serials) {
            auto* last = out->add_last();
            last->set_origin(origin);
            last->set_serial(serial);
        }
    }
    void operator()(const LeaseRequest& request) {
        auto* out = frame.mutable_lease_request();
        out->set_holder(request.holder);
        out->set_serial(request.serial);
        out->set_intent(static_cast<pb::LeaseRequest::Intent>(request.intent));
        out->set_sent_at(ticks(request.sent_at));
        out->set_length(ticks(request.length));
        out->set_activity(static_cast<pb::Activity>(request.activity));
        out->set_assured_for(ticks(request.assured_for));
    }
    void operator()(const LeaseVote& vote) {
        auto* out = frame.mutable_lease_vote();
        out->set_holder(vote.holder);
        out->set_serial(vote.serial);
        out->set_voter(vote.voter);
        out->set_term(vote.term);
        out->set_until(ticks(vote.until));
    }

    pb::Frame frame;
};

void require(bool sound, const char* fault) {
    if (!sound) throw io::BadValue(fault);
}

std::uint64_t number(std::uint64_t value) {
    require(value < std::uint64_t{1} << 53U, "a number in a frame is too great");
    return value;
}

Millis millis(std::uint64_t value) {
    require(value < std::uint64_t{1} << 42U, "a time in a frame is too great");  // Fits in nanoseconds.
    return Millis(static_cast<Millis::rep>(value));
}

algo::Incarnation somebody(std::uint64_t value) {
    require(value != algo::nobody, "a frame lacks an incarnation");
    return number(value);
}

Wave get(const pb::Wave& wave) {
    return {number(wave.round()), somebody(wave.initiator())};
}

Activity get(pb::Activity activity) {
    return pb::Activity_IsValid(activity) ? static_cast<Activity>(activity) : Activity::waiting;
}

algo::Candidacy get(const pb::Candidacy& in) {
    return {pb::Candidacy::Role_IsValid(in.role()) ? static_cast<algo::Role>(in.role()) : algo::Role::witness,
            in.has_preferences(),
            in.priority(),
            in.sticky(),
            pb::Candidacy::Health_IsValid(in.health()) ? static_cast<algo::NodeHealth>(in.health())
                                                       : algo::NodeHealth::failing,
            number(in.gave_up_in()),
            {number(in.tenure_term()), in.appointed()},
            io::repair_utf8(in.trouble()),
            millis(in.lease()),
            io::unknown_fields_of(in)};
}

algo::Member get(const pb::Member& member) {
    io::check_name("id", member.id(), max_id_bytes);
    return {member.id(),
            somebody(member.incarnation()),
            member.address(),
            member.quorum(),
            {member.neighbours().begin(), member.neighbours().end()},
            member.parent(),
            io::unknown_fields_of(member),
            member.has_candidacy() ? std::optional(get(member.candidacy())) : std::nullopt};
}

std::shared_ptr<const algo::View> get(const pb::View& in) {
    auto view = std::make_shared<algo::View>();
    view->term = number(in.term());
    view->messages = number(in.messages());
    for (const pb::Member& member : in.members()) {
        require(view->members.empty() || view->members.back().id < member.id(), "a view is not sorted by id");
        view->members.push_back(get(member));
    }
    return view;
}

Status get(const pb::Status& in) {
    Status status{get(in.view()), in.electing()};
    status.absent_hosts = {in.absent_hosts().begin(), in.absent_hosts().end()};
    if (!in.has_lease_users()) return status;
    auto& users = status.lease_users.emplace();
    for (const auto& user : in.lease_users().users())
        users.push_back({somebody(user.node()), get(user.activity()), millis(user.length())});
    return status;
}

Reports get(const pb::Reports& in) {
    Reports reports{get(in.wave()), {}};
    for (const auto& report : in.reports()) {
        reports.reports.push_back(
            {get(report.member()), number(report.term()), millis(report.age()), number(report.messages())});
    }
    return reports;
}

Answers get(const pb::Answers& in) {
    Answers answers{get(in.wave()), {somebody(in.origin()), in.serial()}, {}};
    for (const auto& answer : in.answers())
        answers.answers.push_back({somebody(answer.from()), answer.value()});
    return answers;
}

Heard get(const pb::Heard& in) {
    Heard heard;
    for (const auto& last : in.last()) heard.serials[last.origin()] = last.serial();
    return heard;
}

Expel get(const pb::Expel& in) {
    return {get(in.wave()), std::make_shared<algo::Member>(get(in.duplicate())),
            std::make_shared<algo::Member>(get(in.original()))};
}

Routed get(const pb::Routed& in) {
    return {get(in.wave()), somebody(in.from()), somebody(in.to()), in.payload(),
            in.appointment() ? Routed::Purpose::appointment : Routed::Purpose::application};
}

Question get(const pb::Question& in) {
    return {get(in.wave()), {somebody(in.origin()), in.serial()}, in.text()};
}

LeaseRequest get(const pb::LeaseRequest& in) {
    require(pb::LeaseRequest::Intent_IsValid(in.intent()), "a request for the lease has an unknown intent");
    return {somebody(in.holder()),   in.serial(),         static_cast<LeaseIntent>(in.intent()),
            millis(in.sent_at()),    millis(in.length()), get(in.activity()),
            millis(in.assured_for())};
}

LeaseVote get(const pb::LeaseVote& in) {
    return {somebody(in.holder()), in.serial(), in.voter(), number(in.term()), millis(in.until())};
}

}  // namespace

std::string encode(const Frame& frame) {
    Encoder encoder;
    std::visit(encoder, frame);
    return encoder.frame.SerializeAsString();
}

Frame decode(std::string_view bytes) {
    pb::Frame in;
    require(in.ParseFromArray(bytes.data(), static_cast<int>(bytes.size())), "a frame does not parse");
    switch (in.kind_case()) {
    case pb::Frame::kHello:
        return Hello{get(in.hello().sender()), in.hello().application()};
    case pb::Frame::kVerdict:
        return pb::Verdict_IsValid(in.verdict()) ? Frame(static_cast<LinkReply>(in.verdict())) : Unknown{};
    case pb::Frame::kDirect:
        return Direct{std::move(*in.mutable_direct())};
    case pb::Frame::kExplore:
        return Explore{get(in.explore())};
    case pb::Frame::kReports:
        return get(in.reports());
    case pb::Frame::kAnnounce:
        return Announce{get(in.announce().wave()), get(in.announce().view())};
    case pb::Frame::kExpel:
        return get(in.expel());
    case pb::Frame::kRouted:
        return get(in.routed());
    case pb::Frame::kQuestion:
        return get(in.question());
    case pb::Frame::kAnswers:
        return get(in.answers());
    case pb::Frame::kRumour:
        return Rumour{somebody(in.rumour().origin()), in.rumour().serial(), in.rumour().payload()};
    case pb::Frame::kHeard:
        return get(in.heard());
    case pb::Frame::kLeaseRequest:
        return get(in.lease_request());
    case pb::Frame::kLeaseVote:
        return get(in.lease_vote());
    case pb::Frame::kInquiry:
        return Inquiry{in.inquiry().elect(), number(in.inquiry().appoint()),
                       number(in.inquiry().release_for())};
    case pb::Frame::kStatus:
        return get(in.status());
    case pb::Frame::KIND_NOT_SET:
        break;
    }
    return Unknown{};
}

}  // namespace warren::mesh::wire
