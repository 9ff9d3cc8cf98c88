// What is written into a region's log. An entry is one writer's batch of operations.
//
// What is marked "advice" is unknown to the first release, which skips it and leaves it out of its
// checkpoints. So advice may guide what a member writes, but never what an operation does to an order.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

namespace warren::algo::region {

/// On the reader's own steady clock. No time is ever written into the log.
using Time = std::chrono::nanoseconds;
using Offset = std::uint64_t;
/// One run of one process; random.
enum class Incarnation : std::uint64_t { none = 0 };
/// One assignment of one order; random. Customers know it as the parcel id.
enum class ParcelId : std::uint64_t {};
/// A public fingerprint of the secret that a courier's keys come from.
enum class KeyId : std::uint64_t {};

struct Customer {
    std::string exchange;
    bool wants_delivery = false;
    /// Tells apart the processes that share an exchange, and with it the right to a key.
    std::string routing_key;
    /// Advice: its router tells clients apart, and places the order anew if it met another client's.
    bool vetted = false;

    [[nodiscard]] bool is(const Customer& other) const {
        return exchange == other.exchange && routing_key == other.routing_key;
    }

    bool operator==(const Customer&) const = default;
};

struct Order {
    /// Unique in the region; see identity.h.
    std::string id;
    std::string from;
    std::string to;
    Customer customer;
    /// Advice: the region may have had this order before, and forgotten it early.
    bool doubtful = false;
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;

    bool operator==(const Order&) const = default;
};

/// Digests of an order's addresses, which are never 0.
struct Addresses {
    std::uint32_t from = 0;
    std::uint32_t to = 0;

    [[nodiscard]] bool known() const { return from != 0; }
    bool operator==(const Addresses&) const = default;
};

enum class Ending : std::uint8_t { delivered, failed, cancelled };

/// Digests in place of names keep checkpoints small.
struct Finished {
    std::uint64_t id_digest = 0;
    std::uint64_t exchange_digest = 0;
    Ending ending = Ending::delivered;
    ParcelId parcel_id{};
    std::string courier;
    KeyId key_id{};
    /// Advice.
    Addresses addresses;

    bool operator==(const Finished&) const = default;
};

// Anyone may write these.

struct PlaceOrder {
    Order order;
};
struct Cancel {
    std::string id;
};
/// Valid only if the courier has written nothing since the entry that `heard` counts.
struct Expire {
    std::string courier;
    std::uint64_t heard = 0;
};
/// The notice has reached its customer's exchange.
struct NoticeSent {
    std::uint64_t notice = 0;
};
/// The first to name the current round writes the next checkpoint.
struct Reserve {
    std::uint64_t round = 0;
};
/// Valid only if the name is still held by `replaces`, so a late copy ousts nobody.
struct Join {
    Incarnation replaces = Incarnation::none;
    KeyId key_id{};
    Time lease{};
    /// For a job that the name holds under another key id, whose key cannot be made again.
    ParcelId parcel_id{};
};

/// Advice: the order has ended, perhaps long ago, and its answers are due again.
struct Recall {
    std::string id;
    Customer customer;
    Finished end;
    /// The writer, if none.
    Incarnation sender = Incarnation::none;
};
/// Advice: the archive has the finished orders up to this one.
struct Archived {
    std::uint64_t id_digest = 0;
};

// These count only from the incarnation that holds the entry's courier name.

/// "I am free": takes the oldest order if it is this courier's turn, and else joins the line.
struct Claim {
    ParcelId parcel_id{};
    /// Those ahead let their turn pass: take the order anyway, and drop them from the line.
    bool overdue = false;
    /// How many of the oldest orders to leave to others. It is not written; see `with_skips`.
    std::size_t skip = 0;
};
struct Withdraw {};
enum class JobResult : std::uint8_t {
    delivered,
    failed,    ///< counts against `max_attempts`
    returned,  ///< given back without fault
    declined,  ///< given back before anyone was told of it
    lost,      ///< as `returned`, with the advice that whatever did the work has died
};
struct Finish {
    ParcelId parcel_id{};
    JobResult result = JobResult::delivered;
    std::uint32_t max_attempts = 1;
    std::string reason;
};
struct Leave {};

using Operation = std::variant<PlaceOrder, Cancel, Expire, NoticeSent, Reserve, Join, Claim, Withdraw, Finish,
                               Leave, Recall, Archived>;

/// Advice: what a courier says of itself. From `well` on, it has a job or will soon take one.
enum class Standing : std::uint8_t {
    unknown,
    parted,  ///< it has ended on purpose, and keeps its job
    busy,
    well,
    suspect,  ///< its latest job failed
    failing,  ///< its jobs keep failing
};

/// The state after the entry at `through`. Its own entry has no operations, and is no part of the state.
struct Checkpoint {
    Offset through = 0;
    std::uint64_t round = 0;
    std::uint64_t volume = 0;
    /// Encoded, since only a reader that is starting needs to look inside.
    std::string image;
};

/// An entry without operations is a marker, and renews a courier's lease like any other.
struct Entry {
    Incarnation writer = Incarnation::none;
    std::uint64_t sequence = 0;
    std::string courier;
    /// Where the writer would start to read. It saves a newcomer the search.
    std::optional<Offset> start_hint;
    std::vector<Operation> operations;
    std::optional<Checkpoint> checkpoint;
    Standing standing = Standing::unknown;
};

}  // namespace warren::algo::region
