#include "warren/algo/region/admission.h"

namespace warren::algo::region {
namespace {

/// Well below a segment of the stream.
constexpr std::size_t most_entry_weight = std::size_t{256} << 10U;
/// Their notices are outside the region's capacity.
constexpr std::size_t most_recalls = 256;

}  // namespace

Admission::Admission(const State& state, FindArchived find_archived)
    : state_(state), find_archived_(std::move(find_archived)) {
    const auto& notices = state.now().notices;
    recalls_ = static_cast<std::size_t>(std::distance(notices.lower_bound(first_recall), notices.end()));
}

Admission::Verdict Admission::offer(const Order& order) {
    const std::string& exchange = order.customer.exchange;
    if (weight_ >= most_entry_weight || deferred_exchanges_.contains(exchange)) return defer(order);
    Order vetted = order;
    vetted.customer.vetted = true;
    if (const std::optional<KnownOrder> known = find_order(state_, order.id, exchange, find_archived_)) {
        if (has_other_addresses(known->addresses, addresses_of(order))) return Verdict::conflict;
        return repeat(std::move(vetted), *known);
    }
    vetted.id = free_id(state_, order.id, exchange);
    if (!new_ids_.insert(vetted.id).second) return defer(order);
    is_full_ = is_full_ || weight_ + weight(vetted) > state_.room();
    if (is_full_) return Verdict::full;
    weight_ += weight(vetted);
    operations_.emplace_back(PlaceOrder{std::move(vetted)});
    return Verdict::placed;
}

bool Admission::is_settled(const Order& order) const {
    const std::optional<KnownOrder> known =
        find_order(state_, order.id, order.customer.exchange, find_archived_);
    return known && !has_other_addresses(known->addresses, addresses_of(order));
}

Admission::Verdict Admission::repeat(Order order, const KnownOrder& known) {
    order.id = known.id;
    // Only the courier that made the key can repeat it.
    const Member* maker = known.end ? state_.member(known.end->courier) : nullptr;
    if (maker && maker->key_id != known.end->key_id) maker = nullptr;
    const bool maker_reads_recalls = maker && maker->standing != Standing::unknown;

    // To place a finished order again is the only way to ask a courier of the first release. But that would
    // make a new order of one that leaves the window meanwhile, and needs room for the notice.
    const Finished* end = state_.finished(known.id);
    const std::size_t margin = state_.has_forgotten() ? state_.limits().window / 5 : 0;
    const bool asks_old_courier = maker && !maker_reads_recalls && end && *end == known.end &&
                                  state_.place_of(end->id_digest) >= margin &&
                                  state_.room() >= 2 * most_entry_weight;
    if (known.end && !asks_old_courier && recalls_ >= most_recalls) return defer(order);
    weight_ += weight(order);
    if (!known.end || asks_old_courier) {
        operations_.emplace_back(PlaceOrder{std::move(order)});
        return Verdict::placed;
    }
    ++recalls_;
    operations_.emplace_back(Recall{known.id, order.customer, *known.end,
                                    maker_reads_recalls ? maker->incarnation : Incarnation::none});
    return Verdict::recalled;
}

Admission::Verdict Admission::defer(const Order& order) {
    deferred_exchanges_.insert(order.customer.exchange);
    return Verdict::deferred;
}

}  // namespace warren::algo::region
