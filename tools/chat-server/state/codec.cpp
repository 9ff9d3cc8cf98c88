#include "state/codec.h"

#include "chat.pb.h"

namespace warren::chat {
namespace {

using Causal = algo::CausalBroadcast;
using Mutex = algo::TokenMutex;

Identity read_identity(const wire::Identity& in) {
    return {in.session(), in.nick(), in.login(), in.host()};
}

void write(const User& user, wire::User& out) {
    to_wire(user.who, *out.mutable_who());
    out.set_epoch(user.epoch);
    out.set_since(user.since);
    out.set_real_name(user.real_name);
    out.set_away(user.away);
    for (const auto& room : user.rooms) out.add_rooms(room);
    out.set_invisible(user.invisible);
}

User read_user(const wire::User& in, Origin home) {
    return {read_identity(in.who()),
            home,
            in.epoch(),
            in.since(),
            in.real_name(),
            in.away(),
            {in.rooms().begin(), in.rooms().end()},
            in.invisible()};
}

void write(const Topic& topic, wire::Topic& out) {
    out.set_room(topic.room);
    out.set_text(topic.text);
    to_wire(topic.by, *out.mutable_by());
    out.set_stamp(topic.stamp);
}

Topic read_topic(const wire::Topic& in) {
    return {in.room(), in.text(), read_identity(in.by()), in.stamp()};
}

void write(const Presence& presence, wire::Presence& out) {
    if (presence.before) write(*presence.before, *out.mutable_before());
    if (presence.after) write(*presence.after, *out.mutable_after());
    out.set_reason(presence.reason);
}

Presence read_presence(const wire::Presence& in, Origin home) {
    Presence presence{.reason = in.reason()};
    if (in.has_before()) presence.before = read_user(in.before(), home);
    if (in.has_after()) presence.after = read_user(in.after(), home);
    return presence;
}

void write(const Roster& roster, wire::Roster& out) {
    out.set_opens(roster.opens);
    out.mutable_sessions()->Add(roster.sessions.begin(), roster.sessions.end());
    out.mutable_asks()->Add(roster.asks.begin(), roster.asks.end());
    for (const auto& user : roster.users) write(user, *out.add_users());
    for (const auto& topic : roster.topics) write(topic, *out.add_topics());
}

Roster read_roster(const wire::Roster& in, Origin home) {
    Roster roster{
        in.opens(), {in.sessions().begin(), in.sessions().end()}, {in.asks().begin(), in.asks().end()}};
    for (const auto& user : in.users()) roster.users.push_back(read_user(user, home));
    for (const auto& topic : in.topics()) roster.topics.push_back(read_topic(topic));
    return roster;
}

void write(Origin origin, Causal::Mark mark, wire::Mark& out) {
    out.set_origin(origin);
    out.set_count(mark.count);
    out.set_stamp(mark.stamp);
}

std::pair<Origin, Causal::Mark> read_mark(const wire::Mark& in) {
    return {in.origin(), {in.count(), in.stamp()}};
}

void write(const Causal::Update& update, wire::Update& out) {
    write(update.origin, update.mark, *out.mutable_mark());
    for (const auto& [origin, mark] : update.after) write(origin, mark, *out.add_after());
    out.set_payload(update.payload);
    out.set_lost(update.lost);
}

Causal::UpdatePtr read_update(wire::Update& in) {
    auto update = std::make_shared<Causal::Update>();
    std::tie(update->origin, update->mark) = read_mark(in.mark());
    for (const auto& mark : in.after()) update->after.push_back(read_mark(mark));
    update->payload = std::move(*in.mutable_payload());
    update->lost = in.lost();
    return update;
}

void write(const Causal::Packet& packet, wire::Packet& out) {
    if (packet.hello) to_wire(*packet.hello, *out.mutable_hello());
    for (const auto& update : packet.updates) write(*update, *out.add_updates());
    out.set_received_bytes(packet.received_bytes);
    out.set_holds(packet.holds);
    out.set_horizon(packet.horizon);
    out.set_forgot_unsent(packet.forgot_unsent);
}

Causal::Packet read_packet(wire::Packet& in) {
    Causal::Packet packet{.received_bytes = in.received_bytes(),
                          .holds = in.holds(),
                          .horizon = in.horizon(),
                          .forgot_unsent = in.forgot_unsent()};
    if (in.has_hello()) packet.hello = from_wire(in.hello());
    for (auto& update : *in.mutable_updates()) packet.updates.push_back(read_update(update));
    return packet;
}

void write(const Mutex::Requests& requests, wire::Requests& out) {
    out.mutable_tickets()->Add(requests.request_ids.begin(), requests.request_ids.end());
}

Mutex::Requests read_requests(const wire::Requests& in) {
    return {{in.tickets().begin(), in.tickets().end()}};
}

void write(const Mutex::Message& message, wire::PeerFrame& out) {
    if (const auto* requests = std::get_if<Mutex::Requests>(&message)) {
        write(*requests, *out.mutable_requests());
    } else if (const auto* report = std::get_if<Mutex::Report>(&message)) {
        auto& sent = *out.mutable_census();
        write(report->requests, *sent.mutable_requests());
        sent.set_held(report->held);
        sent.set_highest(report->highest);
        sent.set_in_use(report->in_use);
    } else {
        const auto& token = std::get<Mutex::Token>(message);
        auto& sent = *out.mutable_token();
        sent.set_holder(token.holder);
        sent.set_generation(token.generation);
        sent.set_hops(token.hops);
        for (const auto& [site, request_id] : token.served) write(site, {0, request_id}, *sent.add_served());
    }
}

Mutex::Message read_token(const wire::Token& in) {
    Mutex::Token token{in.holder(), in.generation(), in.hops()};
    for (const auto& mark : in.served()) token.served[mark.origin()] = mark.stamp();
    return token;
}

Mutex::Message read_report(const wire::Census& in) {
    return Mutex::Report{read_requests(in.requests()), in.held(), in.highest(), in.in_use()};
}

}  // namespace

void to_wire(const VectorClock& clock, wire::Clock& out) {
    for (const auto& [origin, mark] : clock) write(origin, mark, *out.add_marks());
}

VectorClock from_wire(const wire::Clock& clock) {
    VectorClock marks;
    for (const auto& mark : clock.marks()) marks.insert(read_mark(mark));
    return marks;
}

std::string encode_update(const Causal::Update& update) {
    wire::Update out;
    write(update, out);
    return out.SerializeAsString();
}

Causal::UpdatePtr decode_update(std::string_view bytes) {
    wire::Update in;
    const bool whole = in.ParseFromArray(bytes.data(), static_cast<int>(bytes.size())) && in.has_mark();
    return whole ? read_update(in) : nullptr;
}

void to_wire(const Identity& identity, wire::Identity& out) {
    out.set_session(identity.session);
    out.set_nick(identity.nick);
    if (!identity.login.empty()) out.set_login(identity.login);
    if (!identity.host.empty()) out.set_host(identity.host);
}

void to_wire(const Message& message, wire::Message& out) {
    to_wire(message.from, *out.mutable_from());
    out.set_number(message.number);
    out.set_target(message.target);
    out.set_recipient(message.recipient);
    out.set_text(message.text);
    if (message.kind != Message::Kind::irc_tags) out.set_kind(static_cast<wire::Message::Kind>(message.kind));
    out.set_time(message.time);
    if (!message.tags.empty()) out.set_tags(message.tags);
}

Message from_wire(const wire::Message& message) {
    const auto kind = wire::Message::Kind_IsValid(message.kind()) ? message.kind() : wire::Message::PLAIN;
    return {read_identity(message.from()),
            message.number(),
            message.target(),
            message.recipient(),
            message.text(),
            static_cast<Message::Kind>(kind),
            message.time(),
            message.tags()};
}

std::string encode_payload(const Payload& payload) {
    wire::Payload out;
    if (const auto* message = std::get_if<Message>(&payload)) {
        // A kind of its own, or the first release would show it as an empty line.
        const bool tags_only = message->kind == Message::Kind::irc_tags;
        to_wire(*message, tags_only ? *out.mutable_tags_only() : *out.mutable_message());
    }
    if (const auto* presence = std::get_if<Presence>(&payload)) write(*presence, *out.mutable_presence());
    if (const auto* topic = std::get_if<Topic>(&payload)) write(*topic, *out.mutable_topic());
    if (const auto* roster = std::get_if<Roster>(&payload)) write(*roster, *out.mutable_roster());
    return out.SerializeAsString();
}

Payload decode_payload(const std::string& bytes, Origin origin) {
    wire::Payload in;
    if (!in.ParseFromString(bytes)) return {};
    if (in.has_message()) return from_wire(in.message());
    if (in.has_tags_only()) {
        Message message = from_wire(in.tags_only());
        message.kind = Message::Kind::irc_tags;
        return message;
    }
    if (in.has_presence()) return read_presence(in.presence(), origin);
    if (in.has_topic()) return read_topic(in.topic());
    if (in.has_roster()) return read_roster(in.roster(), origin);
    return {};
}

std::string encode_peer_frame(const PeerFrame& frame) {
    wire::PeerFrame out;
    out.set_term(frame.term);
    if (const auto* packet = std::get_if<Causal::Packet>(&frame.what)) write(*packet, *out.mutable_packet());
    if (const auto* message = std::get_if<Mutex::Message>(&frame.what)) write(*message, out);
    if (const auto* probe = std::get_if<algo::Safra::Probe>(&frame.what)) {
        out.mutable_probe()->set_round(probe->round);
        out.mutable_probe()->set_in_flight(probe->in_flight);
        out.mutable_probe()->set_black(probe->black);
    }
    if (const auto* step = std::get_if<ShutdownStep>(&frame.what)) {
        out.set_shutdown(static_cast<wire::ShutdownStep>(*step));
    }
    return out.SerializeAsString();
}

PeerFrame decode_peer_frame(std::string_view bytes) {
    wire::PeerFrame in;
    if (!in.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) return {};
    PeerFrame frame{.term = in.term()};
    if (in.has_packet()) frame.what = read_packet(*in.mutable_packet());
    if (in.has_requests()) frame.what = Mutex::Message{read_requests(in.requests())};
    if (in.has_census()) frame.what = read_report(in.census());
    if (in.has_token()) frame.what = read_token(in.token());
    if (in.has_probe()) {
        frame.what = algo::Safra::Probe{in.probe().round(), in.probe().in_flight(), in.probe().black()};
    }
    if (in.shutdown() != wire::NO_STEP && wire::ShutdownStep_IsValid(in.shutdown())) {
        frame.what = static_cast<ShutdownStep>(in.shutdown());
    }
    return frame;
}

}  // namespace warren::chat
