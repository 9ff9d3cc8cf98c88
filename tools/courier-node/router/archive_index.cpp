#include "router/archive_index.h"

namespace warren::courier {
namespace {

namespace model = algo::region;

std::uint64_t number_of(ArchiveIndex::Seconds time) {
    return static_cast<std::uint64_t>(std::max<std::int64_t>(time.time_since_epoch().count(), 0));
}

}  // namespace

ArchiveIndex::ArchiveIndex()
    : database_("", {.contents = "the index of finished orders", .if_damaged = "start the router again"}) {
    database_.run_script(R"(
        PRAGMA journal_mode = OFF;
        PRAGMA cache_size = -8192;
        CREATE TABLE ended (id INTEGER, exchange INTEGER, time, ending, parcel, courier, key_id, origin, destination,
                            PRIMARY KEY (id, exchange)) WITHOUT ROWID)");
}

void ArchiveIndex::add(const EndedOrders& ended) {
    if (ended.orders.empty()) return;
    // A writer whose clock is behind must not make us forget early.
    latest_ = std::max(latest_, ended.time);
    if (!ended.from_start && !has(ended.orders.front())) whole_since_ = latest_;
    database_.run("BEGIN");
    for (const model::Finished& order : ended.orders) {
        database_.run("REPLACE INTO ended VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                      {order.id_digest, order.exchange_digest, number_of(latest_),
                       static_cast<std::uint64_t>(order.ending), static_cast<std::uint64_t>(order.parcel_id),
                       order.courier, static_cast<std::uint64_t>(order.key_id), order.addresses.from,
                       order.addresses.to});
    }
    database_.run("COMMIT");
}

bool ArchiveIndex::has(const model::Finished& order) const {
    const std::optional<model::Finished> found = find(order.id_digest, order.exchange_digest, {});
    return found && found->parcel_id == order.parcel_id;
}

std::optional<model::Finished> ArchiveIndex::find(std::uint64_t id_digest, std::uint64_t exchange_digest,
                                                  Seconds since) const {
    auto row = database_.query(
        "SELECT ending, parcel, courier, key_id, origin, destination FROM ended "
        "WHERE id = ? AND exchange = ? AND time >= ?",
        {id_digest, exchange_digest, number_of(since)});
    if (!row.next()) return std::nullopt;
    return model::Finished{
        id_digest,
        exchange_digest,
        static_cast<model::Ending>(row.number(0)),
        model::ParcelId{row.number(1)},
        std::string(row.bytes(2)),
        model::KeyId{row.number(3)},
        {static_cast<std::uint32_t>(row.number(4)), static_cast<std::uint32_t>(row.number(5))}};
}

}  // namespace warren::courier
