// Who has which order in a region, agreed without a dispatcher.
//
// The broker gives the entries of the region's log one order. Every reader applies them to this machine,
// which has no clock and no chance, so all readers agree. The invariant: an order is with at most one
// courier, a courier has at most one order, and an order is delivered at most once.
//
// An order is placed, claimed by a free courier, and finished by that courier. Nobody has to ask first:
// two couriers may claim at once, and the log decides. An operation that is not valid where it lands
// changes nothing, which also makes a late or repeated one harmless. A silent courier is expired by an
// operation that names its last entry, and so is void if it has written since.
#pragma once

#include <deque>
#include <map>
#include <string_view>
#include <unordered_map>

#include "warren/algo/region/entry.h"

namespace warren::algo::region {

/// Readers that differ in these would disagree, so they are part of the log's format.
struct Limits {
    /// How many finished ids are remembered.
    std::size_t window = 10'000;
    /// The weight of open orders and unsent notices; see `weight`.
    std::size_t capacity = std::size_t{4} << 20U;
    std::size_t customers_per_order = 8;
    std::size_t remembered_losses = 256;

    bool operator==(const Limits&) const = default;
};

struct OpenOrder {
    Order order;
    /// Its age: an order that is given back returns to its old place.
    std::uint64_t serial = 0;
    std::uint32_t assignments = 0;
    std::uint32_t failures = 0;
    /// Those who sent the same id later. It is their order only if they have the first one's exchange.
    std::vector<Customer> later_customers;
    /// Advice: how often its courier was lost, and digests of the latest couriers to fail it or be lost.
    std::uint32_t losses = 0;
    std::vector<std::uint64_t> tried;
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;

    [[nodiscard]] std::vector<Customer> customers() const;
    bool operator==(const OpenOrder&) const = default;
};

struct Job {
    OpenOrder open;
    ParcelId parcel_id{};

    bool operator==(const Job&) const = default;
};

struct Member {
    Incarnation incarnation = Incarnation::none;
    KeyId key_id{};
    Time lease{};
    /// The number of its latest entry, among all entries.
    std::uint64_t heard = 0;
    std::optional<Job> job;
    Standing standing = Standing::unknown;
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;

    bool operator==(const Member&) const = default;
};

/// News for a customer. It stays in the state until someone has sent it, so no crash loses it.
struct Notice {
    std::string id;
    Customer customer;
    Finished end;
    std::string reason;
    /// The order came again after its end, so its answer is due again too.
    bool repeat = false;
    Incarnation sender = Incarnation::none;

    bool operator==(const Notice&) const = default;
};

/// The notices from this serial on come from `Recall`, and so are advice.
inline constexpr std::uint64_t first_recall = std::uint64_t{1} << 63U;
/// Begins the names of members that exist only within one message; see `with_skips`. No courier's can.
inline constexpr std::string_view placeholder_prefix = "\nskip ";

/// A job that a courier lost while it was away.
struct Loss {
    std::string courier;
    std::string id;

    bool operator==(const Loss&) const = default;
};

/// All that a checkpoint holds.
struct Snapshot {
    std::uint64_t entries = 0;
    /// The weight of all entries so far, without checkpoints.
    std::uint64_t volume = 0;
    std::uint64_t next_serial = 0;
    std::uint64_t round = 0;
    Incarnation reserved_by = Incarnation::none;
    std::map<std::uint64_t, OpenOrder> pending;
    std::map<std::string, Member, std::less<>> members;
    /// Free couriers, the one that has waited longest first.
    std::vector<std::string> line;
    std::deque<Finished> recent;
    std::map<std::uint64_t, Notice> notices;
    std::deque<Loss> losses;
    /// Advice: how many of `recent`, from its front, are in the archive.
    std::size_t archived = 0;
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;

    bool operator==(const Snapshot&) const = default;
};

/// What an operation did to an order.
struct Change {
    enum class Kind {
        placed,
        repeated,
        overflowed,
        assigned,
        returned,
        revoked,
        delivered,
        failed,
        cancelled
    };
    Kind kind;
    std::string id;
    std::string courier;
    ParcelId parcel_id{};
    std::string exchange;
};
using Changes = std::vector<Change>;

std::uint64_t digest(std::string_view text);
Addresses addresses_of(const Order& order);
/// No less than the bytes that it takes in a checkpoint.
std::size_t weight(const Order& order);

class State {
public:
    explicit State(Limits limits = {}, Snapshot snapshot = {});

    Changes apply(const Entry& entry);

    [[nodiscard]] const Snapshot& now() const { return now_; }
    [[nodiscard]] const Member* member(std::string_view courier) const;
    /// The courier's place in the line, from 0.
    [[nodiscard]] std::optional<std::size_t> rank(std::string_view courier) const;
    [[nodiscard]] bool is_pending(const std::string& id) const { return pending_serials_.contains(id); }
    [[nodiscard]] bool is_open(const std::string& id) const { return is_pending(id) || holder(id); }
    [[nodiscard]] const OpenOrder* open(const std::string& id) const;
    [[nodiscard]] const std::string* holder(std::string_view id) const;
    [[nodiscard]] const Finished* finished(std::string_view id) const;
    /// The place of a finished order in `recent`.
    [[nodiscard]] std::optional<std::size_t> place_of(std::uint64_t id_digest) const;
    /// Until the window is full, it has every order that ever ended here.
    [[nodiscard]] bool has_forgotten() const { return now_.recent.size() >= limits_.window; }
    [[nodiscard]] const Limits& limits() const { return limits_; }
    /// The weight that new orders may still have.
    [[nodiscard]] std::size_t room() const { return limits_.capacity - std::min(load_, limits_.capacity); }
    /// About the size of a checkpoint.
    [[nodiscard]] std::size_t size() const;

private:
    void fold(const Entry& entry, const PlaceOrder& place);
    void fold(const Entry& entry, const Cancel& cancel);
    void fold(const Entry& entry, const Expire& expire);
    void fold(const Entry& entry, const NoticeSent& notice_sent);
    void fold(const Entry& entry, const Reserve& reserve);
    void fold(const Entry& entry, const Join& join);
    void fold(const Entry& entry, const Claim& claim);
    void fold(const Entry& entry, const Withdraw& withdraw);
    void fold(const Entry& entry, const Finish& finish);
    void fold(const Entry& entry, const Leave& leave);
    void fold(const Entry& entry, const Recall& recall);
    void fold(const Entry& entry, const Archived& archived);

    Member* author(const Entry& entry);
    OpenOrder* find_open(const std::string& id);
    void add_later_customer(OpenOrder& open, const Customer& customer);
    void enqueue(OpenOrder open);
    OpenOrder dequeue(std::uint64_t serial);
    void take_back(const std::string& courier, Member& member, Change::Kind why);
    void remove(const std::string& courier, Change::Kind why);
    void close(const OpenOrder& open, Finished end, const std::string& reason, Incarnation sender);
    void post(Notice notice);
    void note(Change::Kind kind, const Order& order, const std::string& courier = {},
              ParcelId parcel_id = {});

    Limits limits_;
    Snapshot now_;
    Changes changes_;

    // These follow from `now_`.
    std::size_t load_ = 0;
    std::unordered_map<std::string, std::uint64_t> pending_serials_;
    /// The place in `recent`, plus `forgotten_`.
    std::unordered_map<std::uint64_t, std::size_t> recent_places_;
    std::size_t forgotten_ = 0;
};

}  // namespace warren::algo::region
