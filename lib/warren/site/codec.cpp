#include "warren/site/codec.h"

#include <fmt/core.h>

#include <algorithm>

#include "lock.pb.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/unknown_fields.h"

namespace warren::site {
namespace {

namespace wire = warren::lock;

constexpr std::uint32_t wire_format = 1;

// Roll.Member.lease in lock.proto explains these.
constexpr std::int64_t kept_lease_base = std::int64_t{1} << 41U;
constexpr std::int64_t slot_radix = locks::max_slots + 1;
constexpr locks::Millis kept_lease_step{5000};

struct LeaseField {
    locks::Millis lease;
    std::optional<locks::Member::Kept> kept;
};

std::int64_t pack(const LeaseField& field) {
    if (!field.kept) return field.lease.count();
    const std::int64_t steps = (field.lease + kept_lease_step - locks::Millis(1)) / kept_lease_step;
    return kept_lease_base + (steps * slot_radix + field.kept->mode.slots) * slot_radix + field.kept->slot;
}

template <typename Enum>
std::uint64_t number_of(Enum id) {
    return static_cast<std::uint64_t>(id);
}

/// Bounded, so that no sum of times overflows.
locks::Millis millis_from(std::int64_t count) {
    return locks::Millis(std::clamp<std::int64_t>(count, 0, std::int64_t{1} << 42U));
}

LeaseField unpack(std::int64_t count) {
    const std::int64_t rest = millis_from(count).count() - kept_lease_base;
    if (rest < 0) return {millis_from(count)};
    const auto slots = static_cast<std::uint32_t>(rest / slot_radix % slot_radix);
    const locks::Mode mode{slots > 0 ? locks::Mode::Kind::slot : locks::Mode::Kind::exclusive, slots};
    return {rest / slot_radix / slot_radix * kept_lease_step,
            {{mode, static_cast<locks::Slot>(rest % slot_radix)}}};
}

void put(wire::Identity& out, const locks::Identity& who) {
    out.set_id(number_of(who.id));
    out.set_name(who.name);
    out.set_host(who.host);
    out.set_pid(who.pid);
}

locks::Identity take(const wire::Identity& in) {
    return {locks::SiteId{in.id()}, in.name(), in.host(), in.pid()};
}

void put(wire::Head& out, const locks::Head& head) {
    out.set_version(head.version);
    for (const locks::Signal& signal : head.signals) {
        wire::Head::Signal& each = *out.add_signals();
        each.set_condition(signal.condition);
        each.set_token(signal.token);
        each.set_count(signal.count);
    }
}

locks::Head take(const wire::Head& in) {
    locks::Head head{in.version()};
    for (const auto& each : in.signals())
        head.signals.push_back({each.condition(), each.token(), each.count()});
    return head;
}

void put(wire::Commit& out, const locks::Commit& commit) {
    out.set_author(number_of(commit.author));
    out.set_parent(commit.parent);
    put(*out.mutable_head(), commit.head);
    out.set_delta(commit.delta);
}

locks::Commit take(const wire::Commit& in) {
    return {locks::MemberId{in.author()}, in.parent(), take(in.head()), in.delta()};
}

void put(wire::Request& out, const locks::Request& request) {
    out.set_time(request.time);
    out.set_mode(static_cast<wire::Request::Mode>(request.mode.kind));
    out.set_slots(request.mode.slots);
    out.set_urgent(request.urgent);
    out.set_holding(request.holding);
    out.set_since(request.since.count());
    out.set_slot(request.slot);
}

locks::Request take(const wire::Request& in) {
    // A mode that we do not know conflicts with all.
    const auto kind = static_cast<locks::Mode::Kind>(wire::Request::Mode_IsValid(in.mode()) ? in.mode() : 0);
    return {in.time(), {kind, in.slots()}, in.urgent(), in.holding(), millis_from(in.since()), in.slot()};
}

void put(wire::Grant& out, const locks::Grant& grant) {
    out.set_token(grant.token);
    put(*out.mutable_request(), {.mode = grant.mode, .since = grant.since, .slot = grant.slot});
    out.set_once_key(grant.once_key);
    if (grant.ending) {
        wire::Grant::Ending& ending = *out.mutable_ending();
        ending.set_how(static_cast<wire::Grant::Ending::How>(grant.ending->how));
        ending.set_exit(static_cast<std::uint32_t>(grant.ending->exit));
        ending.set_wall(grant.ending->wall.count());
        ending.set_leftovers_ended(grant.ending->leftovers_ended);
    }
    if (!grant.unknown_fields.empty()) out.MergeFromString(grant.unknown_fields);
}

locks::Grant take(const wire::Grant& in) {
    using How = locks::Ending::How;
    const locks::Request request = take(in.request());
    locks::Grant grant{
        in.token(), request.mode, request.slot, request.since, in.once_key(), {}, io::unknown_fields_of(in)};
    if (!in.has_ending()) return grant;
    const wire::Grant::Ending& ending = in.ending();
    const bool known = wire::Grant::Ending::How_IsValid(ending.how());
    grant.ending = {known ? static_cast<How>(ending.how()) : How::cut_short,
                    static_cast<int>(ending.exit() & 0xffU), millis_from(ending.wall()),
                    ending.leftovers_ended()};
    return grant;
}

void put(wire::Renewal& out, const locks::Renewal& renewal) {
    out.set_member(number_of(renewal.member));
    out.set_site(number_of(renewal.site));
    out.set_renewals(renewal.renewals);
    out.set_standing(static_cast<wire::Renewal::Standing>(renewal.state));
    out.set_ceiling(renewal.ceiling);
    out.set_wall(renewal.wall.count());
    if (renewal.grant) put(*out.mutable_grant(), *renewal.grant);
}

locks::Renewal take(const wire::Renewal& in) {
    const bool known = wire::Renewal::Standing_IsValid(in.standing());
    return {locks::MemberId{in.member()},
            locks::SiteId{in.site()},
            in.renewals(),
            known ? static_cast<locks::LeaseState>(in.standing()) : locks::LeaseState::leased,
            in.ceiling(),
            millis_from(in.wall()),
            in.has_grant() ? std::optional(take(in.grant())) : std::nullopt};
}

locks::Snapshot take(wire::Roll& in) {
    locks::History history{.has_gap = !in.has_history() || in.history().has_gap()};
    for (const auto& run : in.history().runs()) history.runs.push_back({take(run.who()), take(run.grant())});
    in.clear_history();
    locks::Snapshot snapshot{in.generation(),
                             in.floor(),
                             {},
                             take(in.head()),
                             std::move(*in.mutable_data()),
                             std::move(history),
                             io::unknown_fields_of(in)};
    for (const auto& each : in.members()) {
        const LeaseField field = unpack(each.lease());
        snapshot.members.push_back(
            {take(each.who()), field.lease, take(each.latest()), field.kept, io::unknown_fields_of(each)});
    }
    return snapshot;
}

locks::Message take(const wire::State& in, locks::Identity sender) {
    using Kind = locks::Message::Kind;
    const LeaseField field = unpack(in.lease());
    locks::Message message{
        .kind = wire::State::Kind_IsValid(in.kind()) ? static_cast<Kind>(in.kind()) : Kind::notice,
        .from = locks::MemberId{in.from()},
        .to = locks::MemberId{in.to()},
        .sender = std::move(sender),
        .clock = in.clock(),
        .token = in.token(),
        .head = take(in.head()),
        .lease = field.lease,
        .renewals = in.renewals(),
        .keeps = field.kept.has_value(),
        .once_keys = {in.once_keys().begin(), in.once_keys().end()},
        .breaks = locks::MemberId{in.breaks()},
        .obeys_break = in.obeys_break(),
        .is_directed = in.directed(),
        .takes_relays = in.takes_relays()};
    message.relayed.reserve(static_cast<std::size_t>(in.relayed_size()));
    for (const auto& each : in.relayed()) {
        message.relayed.push_back({locks::MemberId{each.member()}, each.clock(),
                                   each.has_request() ? std::optional(take(each.request())) : std::nullopt,
                                   each.renewals()});
    }
    if (in.has_request()) message.request = take(in.request());
    for (const auto& wait : in.waits()) {
        message.waits.push_back({wait.condition(), wait.ticket(), millis_from(wait.since())});
    }
    for (const std::uint64_t id : in.gone()) message.gone.push_back(locks::MemberId{id});
    for (const std::uint64_t id : in.listed()) message.listed.push_back(locks::MemberId{id});
    if (in.has_commit()) message.commit = take(in.commit());
    return message;
}

template <typename Wire>
std::string with_format(Wire& out) {
    out.set_format(wire_format);
    return out.SerializeAsString();
}

template <typename Wire>
bool parse_into(Wire& in, std::string_view bytes) {
    // It would write about bad UTF-8 straight to standard error, which may block.
    const google::protobuf::LogSilencer silencer;
    return in.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()));
}

}  // namespace

std::string encode(const std::string& lock, const locks::Message& message) {
    wire::Envelope envelope;
    put(*envelope.mutable_sender(), message.sender);
    wire::State& out = *envelope.mutable_state();
    out.set_lock(lock);
    out.set_kind(static_cast<wire::State::Kind>(message.kind));
    out.set_from(number_of(message.from));
    out.set_to(number_of(message.to));
    out.set_clock(message.clock);
    if (message.request) put(*out.mutable_request(), *message.request);
    for (const locks::Wait& wait : message.waits) {
        wire::Wait& each = *out.add_waits();
        each.set_condition(wait.condition);
        each.set_ticket(wait.wait_id);
        each.set_since(wait.since.count());
    }
    out.set_token(message.token);
    put(*out.mutable_head(), message.head);
    out.set_lease(pack({message.lease, message.keeps ? std::optional(locks::Member::Kept()) : std::nullopt}));
    for (const std::string& key : message.once_keys) out.add_once_keys(key);
    out.set_breaks(number_of(message.breaks));
    out.set_obeys_break(message.obeys_break);
    out.set_directed(message.is_directed);
    out.set_takes_relays(message.takes_relays);
    for (const locks::Relayed& state : message.relayed) {
        wire::State::Relayed& each = *out.add_relayed();
        each.set_member(number_of(state.member));
        each.set_clock(state.clock);
        if (state.request) put(*each.mutable_request(), *state.request);
        each.set_renewals(state.renewals);
    }
    out.set_renewals(message.renewals);
    for (const locks::MemberId id : message.gone) out.add_gone(number_of(id));
    for (const locks::MemberId id : message.listed) out.add_listed(number_of(id));
    if (message.commit) put(*out.mutable_commit(), *message.commit);
    return with_format(envelope);
}

std::string encode(const Presence& presence) {
    wire::Envelope envelope;
    put(*envelope.mutable_sender(), presence.who);
    envelope.set_presence(static_cast<wire::Envelope::Presence>(presence.kind));
    return with_format(envelope);
}

std::optional<Envelope> decode_envelope(std::string_view bytes) {
    wire::Envelope in;
    if (!parse_into(in, bytes) || in.format() != wire_format) return std::nullopt;
    if (in.has_state()) return LockMessage{in.state().lock(), take(in.state(), take(in.sender()))};
    if (in.body_case() != wire::Envelope::kPresence || !wire::Envelope::Presence_IsValid(in.presence())) {
        return std::nullopt;
    }
    return Presence{static_cast<Presence::Kind>(in.presence()), take(in.sender())};
}

std::string encode(const locks::Snapshot& snapshot) {
    wire::Record entry;
    wire::Roll& out = *entry.mutable_roll();
    out.set_generation(snapshot.generation);
    out.set_floor(snapshot.floor);
    for (const locks::Member& member : snapshot.members) {
        wire::Roll::Member& each = *out.add_members();
        put(*each.mutable_who(), member.who);
        each.set_lease(pack({member.lease, member.kept}));
        put(*each.mutable_latest(), member.latest);
        each.MergeFromString(member.unknown_fields);
    }
    put(*out.mutable_head(), snapshot.head);
    out.set_data(snapshot.data);
    out.mutable_history()->set_has_gap(snapshot.history.has_gap);
    for (const locks::PastRun& run : snapshot.history.runs) {
        wire::Roll::History::Run& each = *out.mutable_history()->add_runs();
        put(*each.mutable_who(), run.who);
        put(*each.mutable_grant(), run.grant);
    }
    out.MergeFromString(snapshot.unknown_fields);
    return with_format(entry);
}

std::string encode(const locks::Renewal& renewal) {
    wire::Record entry;
    put(*entry.mutable_renewal(), renewal);
    return with_format(entry);
}

std::string encode(const locks::Commit& commit) {
    wire::Record entry;
    put(*entry.mutable_commit(), commit);
    return with_format(entry);
}

locks::LedgerEntry decode_entry(std::string_view bytes) {
    wire::Record in;
    const bool parsed = parse_into(in, bytes);
    if (parsed && in.format() > wire_format) {
        throw io::BadValue(
            fmt::format("it has format {}, and this Warren reads {}; upgrade", in.format(), wire_format));
    }
    if (parsed && in.format() == wire_format) {
        if (in.has_roll()) return take(*in.mutable_roll());
        if (in.has_renewal()) return take(in.renewal());
        if (in.has_commit()) return take(in.commit());
    }
    throw io::BadValue("it holds a message that Warren did not write; remove that message");
}

}  // namespace warren::site
