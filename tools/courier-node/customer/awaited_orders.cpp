#include "customer/awaited_orders.h"

#include "warren/algo/region/identity.h"

namespace warren::courier {
namespace {

std::uint64_t digest_of(const Answer& answer) {
    return algo::region::digest(answer.id + '\0' + answer.parcel);
}

std::uint64_t digest_of(const std::tuple<std::string, std::string, std::string>& key) {
    const auto& [id, exchange, region] = key;
    return algo::region::digest(id + '\0' + exchange + '\0' + region);
}

}  // namespace

void AwaitedOrders::add(const Request& request, Id id) {
    const Order& order = request.order;
    const Key key{order.id, order.customer.exchange, request.region.key};
    orders_.try_emplace(key, Awaited{order, id});
    if (strays_ == Strays::show) placed_.emplace(digest_of(key), algo::region::addresses_of(order));
}

std::vector<Answer> AwaitedOrders::receive(Answer answer, const std::string& exchange) {
    // A rejection may not know the region.
    const Key key{answer.id, exchange, answer.region};
    const auto found = answer.region.empty() ? orders_.lower_bound(key) : orders_.find(key);
    if (found == orders_.end() || found->second.order.id != answer.id ||
        std::get<1>(found->first) != exchange)
        return stray(answer, key);
    Awaited& awaited = found->second;

    std::vector<Answer> shown;
    const Addresses ours = algo::region::addresses_of(awaited.order);
    if (algo::region::has_other_addresses(answer.addresses, ours)) {
        if (answer.kind == Answer::Kind::rejected) return stray(answer, key);
        // It answers the earlier order with this id. A router of the first release would not reject ours.
        shown = stray(answer, key);
        answer = {.kind = Answer::Kind::rejected,
                  .id = answer.id,
                  .region = answer.region,
                  .reason = other_addresses(awaited.order, answer.addresses, nullptr)};
    }
    if (awaited.id == Id::generated) answer.warning.clear();

    const bool wants_delivery = awaited.order.customer.wants_delivery;
    if (answer.is_assignment()) {
        if (answer.late && answer.attempt > 0 && answer.attempt < awaited.attempt) return {};
        if (!awaited.parcels.insert(answer.parcel).second) return {};
        awaited.attempt = answer.attempt;
        answer.kind = awaited.parcels.size() == 1 ? Answer::Kind::assigned : Answer::Kind::reassigned;
    } else if (answer.kind != Answer::Kind::delivered) {
        has_bad_news_ = true;
    } else if (awaited.parcels.empty()) {
        if (!wants_delivery) return stray(answer, key);
        awaited.delivery = answer;
        return {};
    }
    warnings_.pass_on(answer);
    shown.push_back(answer);
    if (answer.is_assignment() && wants_delivery) {
        if (!awaited.delivery || awaited.delivery->parcel != answer.parcel) return shown;
        shown.push_back(*awaited.delivery);
    }
    if (strays_ == Strays::show) settled_.insert(digest_of(answer));
    orders_.erase(found);
    return shown;
}

std::vector<Answer> AwaitedOrders::stray(Answer answer, const Key& key) {
    if (strays_ == Strays::drop || settled_.contains(digest_of(answer))) return {};
    const auto placed = placed_.find(digest_of(key));
    if (placed == placed_.end() || answer.kind == Answer::Kind::rejected) return {answer};
    if (algo::region::has_other_addresses(answer.addresses, placed->second)) {
        answer.warning = "this answers an earlier order with this id and other addresses";
    } else if (answer.kind == Answer::Kind::failed || answer.kind == Answer::Kind::cancelled) {
        has_bad_news_ = true;
    }
    return {answer};
}

}  // namespace warren::courier
