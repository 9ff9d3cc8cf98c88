#include "warren/algo/region/state.h"

#include <algorithm>
#include <utility>

#include "warren/algo/fnv.h"

namespace warren::algo::region {
namespace {

constexpr std::size_t field_overhead = 16;
constexpr std::size_t finished_weight = 28;
/// Far more than an entry's bytes, since a newcomer's time goes by the number of entries.
constexpr std::size_t entry_overhead = 768;

std::size_t weight_of(const Customer& customer) {
    return customer.exchange.size() + customer.routing_key.size() + field_overhead;
}

std::size_t weight_of(const OpenOrder& open) {
    std::size_t total = weight(open.order);
    for (const Customer& customer : open.later_customers) total += weight_of(customer);
    return total;
}

std::size_t weight_of(const Notice& notice) {
    return notice.id.size() + weight_of(notice.customer) + notice.end.courier.size() + notice.reason.size() +
           4 * field_overhead;
}

std::size_t weight_of(const Entry& entry) {
    std::size_t total = entry_overhead + entry.courier.size();
    for (const Operation& operation : entry.operations) {
        if (std::holds_alternative<Recall>(operation) || std::holds_alternative<Archived>(operation))
            continue;
        total += field_overhead;
        if (const auto* place = std::get_if<PlaceOrder>(&operation)) total += weight(place->order);
        if (const auto* finish = std::get_if<Finish>(&operation)) total += finish->reason.size();
    }
    return total;
}

void note_try(OpenOrder& open, const std::string& courier) {
    constexpr std::size_t most_remembered = 16;
    if (open.tried.size() >= most_remembered) open.tried.erase(open.tried.begin());
    open.tried.push_back(digest(courier));
}

void note_loss(OpenOrder& open, const std::string& courier) {
    ++open.losses;
    note_try(open, courier);
}

}  // namespace

std::uint64_t digest(std::string_view text) {
    return fnv1a({text});
}

Addresses addresses_of(const Order& order) {
    const auto shorten = [](std::uint64_t wide) {
        return std::max(static_cast<std::uint32_t>(wide ^ (wide >> 32U)), 1U);
    };
    return {shorten(digest(order.from)), shorten(digest(order.to))};
}

std::size_t weight(const Order& order) {
    return order.id.size() + order.from.size() + order.to.size() + weight_of(order.customer) + field_overhead;
}

std::vector<Customer> OpenOrder::customers() const {
    std::vector<Customer> all{order.customer};
    all.insert(all.end(), later_customers.begin(), later_customers.end());
    return all;
}

State::State(Limits limits, Snapshot snapshot) : limits_(limits), now_(std::move(snapshot)) {
    for (const auto& [serial, open] : now_.pending) {
        pending_serials_[open.order.id] = serial;
        load_ += weight_of(open);
    }
    for (const auto& [name, held] : now_.members) load_ += held.job ? weight_of(held.job->open) : 0;
    for (const auto& [serial, notice] : now_.notices) load_ += serial < first_recall ? weight_of(notice) : 0;
    recent_places_.reserve(now_.recent.size());
    for (std::size_t place = 0; place < now_.recent.size(); ++place) {
        recent_places_[now_.recent[place].id_digest] = place;
    }
}

Changes State::apply(const Entry& entry) {
    if (entry.checkpoint) return {};
    ++now_.entries;
    now_.volume += weight_of(entry);
    for (const Operation& operation : entry.operations) {
        std::visit([&](const auto& typed) { fold(entry, typed); }, operation);
    }
    if (Member* self = author(entry)) {
        self->heard = now_.entries;
        self->standing = entry.standing;
    }
    return std::exchange(changes_, {});
}

const Member* State::member(std::string_view courier) const {
    const auto found = now_.members.find(courier);
    return found == now_.members.end() ? nullptr : &found->second;
}

std::optional<std::size_t> State::rank(std::string_view courier) const {
    const auto found = std::find(now_.line.begin(), now_.line.end(), courier);
    if (found == now_.line.end()) return std::nullopt;
    return static_cast<std::size_t>(found - now_.line.begin());
}

const OpenOrder* State::open(const std::string& id) const {
    const auto waiting = pending_serials_.find(id);
    if (waiting != pending_serials_.end()) return &now_.pending.at(waiting->second);
    const std::string* courier = holder(id);
    return courier ? &member(*courier)->job->open : nullptr;
}

const std::string* State::holder(std::string_view id) const {
    for (const auto& [name, held] : now_.members) {
        if (held.job && held.job->open.order.id == id) return &name;
    }
    return nullptr;
}

const Finished* State::finished(std::string_view id) const {
    const std::optional<std::size_t> place = place_of(digest(id));
    return place ? &now_.recent[*place] : nullptr;
}

std::optional<std::size_t> State::place_of(std::uint64_t id_digest) const {
    const auto found = recent_places_.find(id_digest);
    if (found == recent_places_.end()) return std::nullopt;
    return found->second - forgotten_;
}

std::size_t State::size() const {
    return load_ + now_.recent.size() * finished_weight;
}

void State::fold(const Entry& entry, const PlaceOrder& place) {
    const Order& order = place.order;
    if (OpenOrder* open = find_open(order.id)) {
        add_later_customer(*open, order.customer);
        const std::string* courier = holder(order.id);
        note(Change::Kind::repeated, order, courier ? *courier : std::string());
    } else if (weight(order) > room()) {
        note(Change::Kind::overflowed, order);
    } else if (const Finished* end = finished(order.id)) {
        // Only the courier that made the key can repeat it.
        const Member* maker = member(end->courier);
        const Incarnation sender = maker && maker->key_id == end->key_id ? maker->incarnation : entry.writer;
        post({.id = order.id, .customer = order.customer, .end = *end, .repeat = true, .sender = sender});
        note(Change::Kind::repeated, order);
    } else {
        load_ += weight(order);
        enqueue({.order = order, .serial = now_.next_serial++});
        note(Change::Kind::placed, order);
    }
}

void State::fold(const Entry& entry, const Cancel& cancel) {
    const auto found = pending_serials_.find(cancel.id);
    if (found == pending_serials_.end()) return;
    const OpenOrder open = dequeue(found->second);
    close(open, {.ending = Ending::cancelled}, {}, entry.writer);
    note(Change::Kind::cancelled, open.order);
}

void State::fold(const Entry& /*entry*/, const Expire& expire) {
    const Member* silent = member(expire.courier);
    if (!silent || silent->heard != expire.heard) return;
    if (silent->job) {
        note_loss(now_.members.at(expire.courier).job->open, expire.courier);
        now_.losses.push_back({expire.courier, silent->job->open.order.id});
        if (now_.losses.size() > limits_.remembered_losses) now_.losses.pop_front();
    }
    remove(expire.courier, Change::Kind::revoked);
}

void State::fold(const Entry& /*entry*/, const NoticeSent& notice_sent) {
    const auto node = now_.notices.extract(notice_sent.notice);
    if (node && node.key() < first_recall) load_ -= weight_of(node.mapped());
}

void State::fold(const Entry& entry, const Reserve& reserve) {
    if (reserve.round != now_.round) return;
    ++now_.round;
    now_.reserved_by = entry.writer;
}

void State::fold(const Entry& entry, const Join& join) {
    const Member* present = member(entry.courier);
    if (entry.courier.empty() || join.replaces != (present ? present->incarnation : Incarnation::none))
        return;
    Member& self = now_.members[entry.courier];
    if (self.job && self.standing > Standing::parted) note_loss(self.job->open, entry.courier);
    if (self.job && self.key_id != join.key_id) {
        note(Change::Kind::returned, self.job->open.order, entry.courier, self.job->parcel_id);
        note(Change::Kind::assigned, self.job->open.order, entry.courier, join.parcel_id);
        self.job->parcel_id = join.parcel_id;
        ++self.job->open.assignments;
    }
    self.incarnation = entry.writer;
    self.key_id = join.key_id;
    self.lease = join.lease;
    std::erase(now_.line, entry.courier);
    std::erase_if(now_.losses, [&](const Loss& loss) { return loss.courier == entry.courier; });
}

void State::fold(const Entry& entry, const Claim& claim) {
    Member* self = author(entry);
    if (!self || self->job) return;
    if (!rank(entry.courier)) now_.line.push_back(entry.courier);
    const auto place = std::find(now_.line.begin(), now_.line.end(), entry.courier);
    const bool in_turn = static_cast<std::size_t>(place - now_.line.begin()) < now_.pending.size();
    if (now_.pending.empty() || !(in_turn || claim.overdue)) return;

    now_.line.erase(in_turn ? place : now_.line.begin(), place + 1);
    self->job = Job{dequeue(now_.pending.begin()->first), claim.parcel_id};
    ++self->job->open.assignments;
    note(Change::Kind::assigned, self->job->open.order, entry.courier, claim.parcel_id);
}

void State::fold(const Entry& entry, const Withdraw& /*withdraw*/) {
    if (author(entry)) std::erase(now_.line, entry.courier);
}

void State::fold(const Entry& entry, const Finish& finish) {
    Member* self = author(entry);
    if (!self || !self->job || self->job->parcel_id != finish.parcel_id) return;
    OpenOrder& open = self->job->open;
    if (finish.result == JobResult::declined) --open.assignments;
    if (finish.result == JobResult::failed) note_try(open, entry.courier);
    if (finish.result == JobResult::lost) note_loss(open, entry.courier);
    const bool delivered = finish.result == JobResult::delivered;
    const bool hopeless = finish.result == JobResult::failed && ++open.failures >= finish.max_attempts;
    if (!delivered && !hopeless) return take_back(entry.courier, *self, Change::Kind::returned);

    note(delivered ? Change::Kind::delivered : Change::Kind::failed, open.order, entry.courier,
         finish.parcel_id);
    close(open,
          {.ending = delivered ? Ending::delivered : Ending::failed,
           .parcel_id = finish.parcel_id,
           .courier = entry.courier,
           .key_id = self->key_id},
          finish.reason, entry.writer);
    self->job.reset();
}

void State::fold(const Entry& entry, const Leave& /*leave*/) {
    if (author(entry)) remove(entry.courier, Change::Kind::returned);
}

void State::fold(const Entry& entry, const Recall& recall) {
    // Made from the entry's number, so that it is the same for a reader that has missed earlier recalls.
    constexpr unsigned place_bits = 16;
    std::uint64_t serial = first_recall | now_.entries << place_bits;
    if (!now_.notices.empty()) serial = std::max(serial, now_.notices.rbegin()->first + 1);
    const Incarnation sender = recall.sender == Incarnation::none ? entry.writer : recall.sender;
    now_.notices.emplace(serial, Notice{recall.id, recall.customer, recall.end, {}, true, sender});
    note(Change::Kind::repeated, {.id = recall.id, .customer = recall.customer});
}

void State::fold(const Entry& /*entry*/, const Archived& archived) {
    if (const auto place = place_of(archived.id_digest)) now_.archived = std::max(now_.archived, *place + 1);
}

Member* State::author(const Entry& entry) {
    const auto found = now_.members.find(entry.courier);
    return found != now_.members.end() && found->second.incarnation == entry.writer ? &found->second
                                                                                    : nullptr;
}

OpenOrder* State::find_open(const std::string& id) {
    const auto waiting = pending_serials_.find(id);
    if (waiting != pending_serials_.end()) return &now_.pending.at(waiting->second);
    const std::string* courier = holder(id);
    return courier ? &now_.members.at(*courier).job->open : nullptr;
}

void State::add_later_customer(OpenOrder& open, const Customer& customer) {
    const auto same = [&](const Customer& other) { return other.is(customer); };
    const auto known = std::find_if(open.later_customers.begin(), open.later_customers.end(), same);
    if (same(open.order.customer)) {
        open.order.customer.wants_delivery |= customer.wants_delivery;
    } else if (known != open.later_customers.end()) {
        known->wants_delivery |= customer.wants_delivery;
    } else if (weight_of(customer) <= room()) {
        open.later_customers.push_back(customer);
        load_ += weight_of(customer);
        if (open.later_customers.size() < limits_.customers_per_order) return;
        // Of a customer's many tries, the latest is the one that still listens.
        load_ -= weight_of(open.later_customers.front());
        open.later_customers.erase(open.later_customers.begin());
    }
}

void State::enqueue(OpenOrder open) {
    const std::uint64_t serial = open.serial;
    pending_serials_[open.order.id] = serial;
    now_.pending.emplace(serial, std::move(open));
}

OpenOrder State::dequeue(std::uint64_t serial) {
    OpenOrder open = std::move(now_.pending.extract(serial).mapped());
    pending_serials_.erase(open.order.id);
    return open;
}

void State::take_back(const std::string& courier, Member& member, Change::Kind why) {
    note(why, member.job->open.order, courier, member.job->parcel_id);
    enqueue(std::move(member.job->open));
    member.job.reset();
}

void State::remove(const std::string& courier, Change::Kind why) {
    Member& leaving = now_.members.at(courier);
    if (leaving.job) take_back(courier, leaving, why);
    std::erase(now_.line, courier);
    now_.members.erase(courier);
}

void State::close(const OpenOrder& open, Finished end, const std::string& reason, Incarnation sender) {
    load_ -= weight_of(open);
    end.id_digest = digest(open.order.id);
    end.exchange_digest = digest(open.order.customer.exchange);
    end.addresses = addresses_of(open.order);
    for (const Customer& customer : open.customers()) {
        // A later customer may have come too late for the holder to answer it.
        const bool late = !customer.is(open.order.customer);
        if (end.ending != Ending::delivered || customer.wants_delivery || late) {
            post({open.order.id, customer, end, reason, late, sender});
        }
    }
    recent_places_[end.id_digest] = forgotten_ + now_.recent.size();
    now_.recent.push_back(std::move(end));
    if (now_.recent.size() > limits_.window) {
        recent_places_.erase(now_.recent.front().id_digest);
        now_.recent.pop_front();
        ++forgotten_;
        if (now_.archived > 0) --now_.archived;
    }
}

void State::post(Notice notice) {
    load_ += weight_of(notice);
    now_.notices.emplace(now_.next_serial++, std::move(notice));
}

void State::note(Change::Kind kind, const Order& order, const std::string& courier, ParcelId parcel_id) {
    if (courier.starts_with(placeholder_prefix)) return;
    changes_.push_back({kind, order.id, courier, parcel_id, order.customer.exchange});
}

}  // namespace warren::algo::region
