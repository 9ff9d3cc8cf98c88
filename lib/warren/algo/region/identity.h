// An order is identified by its customer's exchange and its id together.
//
// The log knows an order by its id alone, and every release must agree on that. So an order whose id
// another customer has taken enters the log under an alias: the id, and a digest of its exchange.
#pragma once

#include <functional>

#include "warren/algo/region/state.h"

namespace warren::algo::region {

/// Looks among the orders that have left the state's window. May be empty.
using FindArchived =
    std::function<std::optional<Finished>(std::uint64_t id_digest, std::uint64_t exchange_digest)>;

struct KnownOrder {
    /// In the log.
    std::string id;
    Addresses addresses;
    /// One of these two.
    const Order* open = nullptr;
    std::optional<Finished> end;
};

std::optional<KnownOrder> find_order(const State& state, const std::string& id, const std::string& exchange,
                                     const FindArchived& find_archived = {});
/// The id in the log for an order that `find_order` does not know.
std::string free_id(const State& state, const std::string& id, const std::string& exchange);
/// The customer's own id, for one from the log.
std::string plain_id(std::string_view id);

/// An order whose addresses are no longer known has no others.
bool has_other_addresses(Addresses known, Addresses given);

}  // namespace warren::algo::region
