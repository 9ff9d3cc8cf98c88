#include "region/log_codec.h"

#include <fmt/core.h>

#include "courier_log.pb.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/unknown_fields.h"

namespace warren::courier {
namespace {

namespace pb = courier_log;
namespace model = algo::region;

constexpr std::uint32_t log_version = 1;
constexpr std::uint32_t archive_version = 1;

template <typename Enum>
std::underlying_type_t<Enum> raw(Enum value) {
    return static_cast<std::underlying_type_t<Enum>>(value);
}

void put(const model::Customer& customer, pb::Customer& out) {
    out.set_exchange(customer.exchange);
    out.set_wants_delivery(customer.wants_delivery);
    out.set_routing_key(customer.routing_key);
    out.set_vetted(customer.vetted);
}

model::Customer get(const pb::Customer& in) {
    return {in.exchange(), in.wants_delivery(), in.routing_key(), in.vetted()};
}

void put(const model::Order& order, pb::Order& out) {
    out.set_id(order.id);
    out.set_from(order.from);
    out.set_to(order.to);
    out.set_doubtful(order.doubtful);
    out.MergeFromString(order.unknown_fields);
    put(order.customer, *out.mutable_customer());
}

model::Order get(const pb::Order& in) {
    return {in.id(), in.from(), in.to(), get(in.customer()), in.doubtful(), io::unknown_fields_of(in)};
}

void put(const std::deque<model::Finished>& rows, pb::Snapshot::Finished& out) {
    std::map<std::pair<model::KeyId, std::string_view>, std::uint32_t> places;
    for (const model::Finished& row : rows) {
        const auto [place, added] =
            places.try_emplace({row.key_id, row.courier}, static_cast<std::uint32_t>(places.size()));
        if (added) {
            out.add_names(row.courier);
            out.add_seals(raw(row.key_id));
        }
        out.add_id_digests(row.id_digest);
        out.add_exchange_digests(row.exchange_digest);
        out.add_fates(raw(row.ending));
        out.add_tickets(raw(row.parcel_id));
        out.add_couriers(place->second);
        out.add_addresses(std::uint64_t{row.addresses.from} << 32U | row.addresses.to);
    }
}

void require_intact(bool condition) {
    if (!condition) throw io::Failure(io::ExitCode::bad_input, "the region's log has a damaged checkpoint");
}

/// Nothing if they are damaged.
std::optional<std::deque<model::Finished>> get(const pb::Snapshot::Finished& in) {
    const int count = in.id_digests_size();
    if (in.exchange_digests_size() != count || in.fates_size() != count || in.tickets_size() != count ||
        in.couriers_size() != count || in.names_size() != in.seals_size()) {
        return std::nullopt;
    }
    std::deque<model::Finished> rows;
    for (int row = 0; row < count; ++row) {
        const auto place = static_cast<int>(in.couriers(row));
        if (place < 0 || place >= in.names_size() || in.fates(row) > raw(model::Ending::cancelled))
            return std::nullopt;
        const std::uint64_t addresses = row < in.addresses_size() ? in.addresses(row) : 0;
        rows.push_back(
            {in.id_digests(row),
             in.exchange_digests(row),
             static_cast<model::Ending>(in.fates(row)),
             model::ParcelId{in.tickets(row)},
             in.names(place),
             model::KeyId{in.seals(place)},
             {static_cast<std::uint32_t>(addresses >> 32U), static_cast<std::uint32_t>(addresses)}});
    }
    return rows;
}

std::deque<model::Finished> get_intact(const pb::Snapshot::Finished& in) {
    auto rows = get(in);
    require_intact(rows.has_value());
    return std::move(*rows);
}

model::Standing standing_of(std::uint32_t number) {
    return number > raw(model::Standing::failing) ? model::Standing::unknown
                                                  : static_cast<model::Standing>(number);
}

struct OperationWriter {
    void operator()(const model::PlaceOrder& place) const { put(place.order, *out.mutable_place()); }
    void operator()(const model::Cancel& cancel) const { out.set_cancel(cancel.id); }
    void operator()(const model::NoticeSent& notice_sent) const { out.set_told(notice_sent.notice); }
    void operator()(const model::Reserve& reserve) const { out.set_reserve(reserve.round); }
    void operator()(const model::Withdraw& /*withdraw*/) const { out.set_withdraw(true); }
    void operator()(const model::Leave& /*leave*/) const { out.set_leave(true); }
    void operator()(const model::Expire& expire) const {
        out.mutable_expire()->set_courier(expire.courier);
        out.mutable_expire()->set_heard(expire.heard);
    }
    void operator()(const model::Join& join) const {
        out.mutable_join()->set_replaces(raw(join.replaces));
        out.mutable_join()->set_seal(raw(join.key_id));
        out.mutable_join()->set_lease_ns(join.lease.count());
        out.mutable_join()->set_ticket(raw(join.parcel_id));
    }
    void operator()(const model::Claim& claim) const {
        out.mutable_claim()->set_ticket(raw(claim.parcel_id));
        out.mutable_claim()->set_overdue(claim.overdue);
    }
    void operator()(const model::Finish& finish) const {
        out.mutable_finish()->set_ticket(raw(finish.parcel_id));
        const bool lost = finish.result == model::JobResult::lost;
        out.mutable_finish()->set_verdict(raw(lost ? model::JobResult::returned : finish.result));
        out.mutable_finish()->set_lost(lost);
        out.mutable_finish()->set_max_attempts(finish.max_attempts);
        out.mutable_finish()->set_reason(finish.reason);
    }
    void operator()(const model::Recall& recall) const {
        out.mutable_recall()->set_id(recall.id);
        put(recall.customer, *out.mutable_recall()->mutable_customer());
        put({recall.end}, *out.mutable_recall()->mutable_end());
        out.mutable_recall()->set_teller(raw(recall.sender));
    }
    void operator()(const model::Archived& archived) const { out.set_archived(archived.id_digest); }

    pb::Record& out;
};

std::optional<model::Operation> get(const pb::Finish& in) {
    if (in.verdict() > raw(model::JobResult::declined)) return std::nullopt;
    auto result = static_cast<model::JobResult>(in.verdict());
    if (result == model::JobResult::returned && in.lost()) result = model::JobResult::lost;
    return model::Finish{model::ParcelId{in.ticket()}, result, in.max_attempts(), in.reason()};
}

std::optional<model::Operation> get(const pb::Recall& in) {
    const auto ends = get(in.end());
    if (!ends || ends->size() != 1) return std::nullopt;
    return model::Recall{in.id(), get(in.customer()), ends->front(), model::Incarnation{in.teller()}};
}

std::optional<model::Operation> get(const pb::Record& in) {
    switch (in.kind_case()) {
    case pb::Record::kPlace:
        return model::PlaceOrder{get(in.place())};
    case pb::Record::kCancel:
        return model::Cancel{in.cancel()};
    case pb::Record::kExpire:
        return model::Expire{in.expire().courier(), in.expire().heard()};
    case pb::Record::kTold:
        return model::NoticeSent{in.told()};
    case pb::Record::kReserve:
        return model::Reserve{in.reserve()};
    case pb::Record::kJoin:
        return model::Join{model::Incarnation{in.join().replaces()}, model::KeyId{in.join().seal()},
                           model::Time(in.join().lease_ns()), model::ParcelId{in.join().ticket()}};
    case pb::Record::kClaim:
        return model::Claim{model::ParcelId{in.claim().ticket()}, in.claim().overdue()};
    case pb::Record::kWithdraw:
        return model::Withdraw{};
    case pb::Record::kFinish:
        return get(in.finish());
    case pb::Record::kRecall:
        return get(in.recall());
    case pb::Record::kArchived:
        return model::Archived{in.archived()};
    case pb::Record::kLeave:
        return model::Leave{};
    case pb::Record::KIND_NOT_SET:
        break;
    }
    return std::nullopt;
}

void put(const model::OpenOrder& open, pb::Snapshot::OpenOrder& out) {
    put(open.order, *out.mutable_order());
    out.set_serial(open.serial);
    out.set_assignments(open.assignments);
    out.set_failures(open.failures);
    out.set_losses(open.losses);
    out.mutable_tried()->Add(open.tried.begin(), open.tried.end());
    out.MergeFromString(open.unknown_fields);
    for (const model::Customer& customer : open.later_customers) put(customer, *out.add_latecomers());
}

model::OpenOrder get(const pb::Snapshot::OpenOrder& in) {
    model::OpenOrder open{get(in.order()),
                          in.serial(),
                          in.assignments(),
                          in.failures(),
                          {},
                          in.losses(),
                          {in.tried().begin(), in.tried().end()},
                          io::unknown_fields_of(in)};
    for (const pb::Customer& customer : in.latecomers()) open.later_customers.push_back(get(customer));
    return open;
}

void put(const model::Member& member, pb::Snapshot::Member& out) {
    out.set_session(raw(member.incarnation));
    out.set_seal(raw(member.key_id));
    out.set_lease_ns(member.lease.count());
    out.set_heard(member.heard);
    out.set_standing(raw(member.standing));
    out.MergeFromString(member.unknown_fields);
    if (!member.job) return;
    put(member.job->open, *out.mutable_job());
    out.set_ticket(raw(member.job->parcel_id));
}

model::Member get(const pb::Snapshot::Member& in) {
    model::Member member{model::Incarnation{in.session()},
                         model::KeyId{in.seal()},
                         model::Time(in.lease_ns()),
                         in.heard(),
                         {},
                         standing_of(in.standing()),
                         io::unknown_fields_of(in)};
    if (in.has_job()) member.job = model::Job{get(in.job()), model::ParcelId{in.ticket()}};
    return member;
}

using Notices = std::map<std::uint64_t, model::Notice>;
using NoticeRows = google::protobuf::RepeatedPtrField<pb::Snapshot::Notice>;

void put(Notices::const_iterator first, Notices::const_iterator last, NoticeRows& out,
         pb::Snapshot::Finished& out_ends) {
    std::deque<model::Finished> ends;
    for (; first != last; ++first) {
        const auto& [serial, notice] = *first;
        pb::Snapshot::Notice& row = *out.Add();
        row.set_serial(serial);
        row.set_id(notice.id);
        put(notice.customer, *row.mutable_customer());
        row.set_reason(notice.reason);
        row.set_repeat(notice.repeat);
        row.set_teller(raw(notice.sender));
        ends.push_back(notice.end);
    }
    put(ends, out_ends);
}

Notices get(const NoticeRows& in, const pb::Snapshot::Finished& in_ends) {
    const std::deque<model::Finished> ends = get_intact(in_ends);
    require_intact(std::ssize(ends) == in.size());
    Notices notices;
    auto end = ends.begin();
    for (const auto& row : in) {
        notices.emplace(row.serial(), model::Notice{row.id(), get(row.customer()), *end++, row.reason(),
                                                    row.repeat(), model::Incarnation{row.teller()}});
    }
    return notices;
}

model::Entry parse_entry(std::string_view bytes, pb::Entry& in) {
    if (!in.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) return {};
    if (in.version() == 0 || in.writer() == 0) return {};
    if (in.version() > log_version) {
        throw io::Failure(
            io::ExitCode::bad_input,
            fmt::format("the region's log has version {}, and this courier-node reads {}; upgrade it",
                        in.version(), log_version));
    }
    model::Entry entry{model::Incarnation{in.writer()}, in.sequence(), in.courier()};
    entry.standing = standing_of(in.standing());
    if (in.has_start_hint()) entry.start_hint = in.start_hint();
    for (const pb::Record& encoded : in.records()) {
        if (auto operation = get(encoded)) entry.operations.push_back(std::move(*operation));
    }
    if (in.has_checkpoint()) {
        pb::Checkpoint& checkpoint = *in.mutable_checkpoint();
        entry.checkpoint = model::Checkpoint{checkpoint.through(), checkpoint.round(), checkpoint.volume(),
                                             std::move(*checkpoint.mutable_image())};
    }
    return entry;
}

}  // namespace

std::string encode_entry(const model::Entry& entry) {
    pb::Entry out;
    out.set_version(log_version);
    out.set_writer(raw(entry.writer));
    out.set_sequence(entry.sequence);
    out.set_courier(entry.courier);
    out.set_standing(raw(entry.standing));
    if (entry.start_hint) out.set_start_hint(*entry.start_hint);
    for (const model::Operation& operation : entry.operations)
        std::visit(OperationWriter{*out.add_records()}, operation);
    if (entry.checkpoint) {
        pb::Checkpoint& checkpoint = *out.mutable_checkpoint();
        checkpoint.set_through(entry.checkpoint->through);
        checkpoint.set_round(entry.checkpoint->round);
        checkpoint.set_volume(entry.checkpoint->volume);
        checkpoint.set_image(entry.checkpoint->image);
    }
    return out.SerializeAsString();
}

std::string encode_bundle(model::Incarnation writer, const std::vector<std::string>& entries) {
    pb::Entry out;
    out.set_version(log_version);
    out.set_writer(raw(writer));
    for (const std::string& entry : entries) out.add_bundled(entry);
    return out.SerializeAsString();
}

std::vector<model::Entry> decode_entries(std::string_view bytes) {
    pb::Entry outer;
    std::vector<model::Entry> entries;
    entries.push_back(parse_entry(bytes, outer));
    if (entries.front().writer == model::Incarnation::none) return entries;
    pb::Entry inner;
    for (const std::string& bundled : outer.bundled()) entries.push_back(parse_entry(bundled, inner));
    return entries;
}

std::string encode_ended(const EndedOrders& ended) {
    pb::Ended out;
    out.set_version(archive_version);
    out.set_time(static_cast<std::uint64_t>(ended.time.time_since_epoch().count()));
    out.set_from_start(ended.from_start);
    put(ended.orders, *out.mutable_orders());
    return out.SerializeAsString();
}

EndedOrders decode_ended(const std::string& bytes) {
    pb::Ended in;
    if (!in.ParseFromString(bytes) || in.version() != archive_version) return {};
    const std::chrono::seconds time(std::min<std::uint64_t>(in.time(), UINT32_MAX));
    return {std::chrono::sys_seconds(time), in.from_start(),
            get(in.orders()).value_or(std::deque<model::Finished>())};
}

std::string encode_snapshot(const model::Snapshot& snapshot) {
    pb::Snapshot out;
    out.set_entries(snapshot.entries);
    out.set_volume(snapshot.volume);
    out.set_next_serial(snapshot.next_serial);
    out.set_round(snapshot.round);
    out.MergeFromString(snapshot.unknown_fields);
    out.set_reserved_by(raw(snapshot.reserved_by));
    for (const auto& [serial, open] : snapshot.pending) put(open, *out.add_pending());
    for (const auto& [name, member] : snapshot.members) {
        pb::Snapshot::Member& row = *out.add_members();
        row.set_name(name);
        put(member, row);
    }
    for (const std::string& name : snapshot.line) out.add_line(name);
    put(snapshot.recent, *out.mutable_recent());
    out.set_archived(snapshot.archived);
    const auto recalls = snapshot.notices.lower_bound(model::first_recall);
    put(snapshot.notices.begin(), recalls, *out.mutable_notices(), *out.mutable_notice_ends());
    put(recalls, snapshot.notices.end(), *out.mutable_recalls(), *out.mutable_recall_ends());
    for (const model::Loss& loss : snapshot.losses) {
        pb::Snapshot::Loss& row = *out.add_losses();
        row.set_courier(loss.courier);
        row.set_id(loss.id);
    }
    return out.SerializeAsString();
}

model::Snapshot decode_snapshot(const std::string& bytes) {
    pb::Snapshot in;
    require_intact(in.ParseFromString(bytes));
    model::Snapshot snapshot{in.entries(), in.volume(), in.next_serial(), in.round(),
                             model::Incarnation{in.reserved_by()}};
    for (const auto& row : in.pending()) snapshot.pending.emplace(row.serial(), get(row));
    for (const auto& row : in.members()) snapshot.members.emplace(row.name(), get(row));
    snapshot.line.assign(in.line().begin(), in.line().end());
    snapshot.recent = get_intact(in.recent());
    snapshot.archived = std::min<std::size_t>(in.archived(), snapshot.recent.size());
    snapshot.notices = get(in.notices(), in.notice_ends());
    snapshot.notices.merge(get(in.recalls(), in.recall_ends()));
    for (const auto& row : in.losses()) snapshot.losses.push_back({row.courier(), row.id()});
    in.clear_pending();
    in.clear_recent();
    snapshot.unknown_fields = io::unknown_fields_of(in);
    return snapshot;
}

}  // namespace warren::courier
