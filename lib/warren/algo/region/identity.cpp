#include "warren/algo/region/identity.h"

namespace warren::algo::region {
namespace {

constexpr std::string_view alias_mark = "~client-";
constexpr std::string_view hex_digits = "0123456789abcdef";
constexpr std::size_t digest_digits = 16;

std::string alias_of(const std::string& id, const std::string& exchange) {
    std::string alias = id + std::string(alias_mark);
    const std::uint64_t bits = digest(exchange);
    for (std::size_t place = digest_digits; place-- > 0;) alias += hex_digits[(bits >> (4 * place)) & 0xFU];
    return alias;
}

}  // namespace

std::optional<KnownOrder> find_order(const State& state, const std::string& id, const std::string& exchange,
                                     const FindArchived& find_archived) {
    const std::uint64_t owner = digest(exchange);
    std::vector<std::string> candidates{alias_of(id, exchange)};
    if (plain_id(id) == id) candidates.push_back(id);
    for (const std::string& candidate : candidates) {
        if (const OpenOrder* open = state.open(candidate); open && open->order.customer.exchange == exchange)
            return KnownOrder{candidate, addresses_of(open->order), &open->order};
        if (const Finished* end = state.finished(candidate); end && end->exchange_digest == owner)
            return KnownOrder{candidate, end->addresses, nullptr, *end};
    }
    if (!find_archived) return std::nullopt;
    for (const std::string& candidate : candidates) {
        if (const std::optional<Finished> end = find_archived(digest(candidate), owner))
            return KnownOrder{candidate, end->addresses, nullptr, end};
    }
    return std::nullopt;
}

std::string free_id(const State& state, const std::string& id, const std::string& exchange) {
    // An id that looks like an alias must not take the place of one.
    const bool is_taken = state.is_open(id) || state.finished(id) || plain_id(id) != id;
    return is_taken ? alias_of(id, exchange) : id;
}

std::string plain_id(std::string_view id) {
    const std::size_t mark = id.rfind(alias_mark);
    if (mark == std::string_view::npos) return std::string(id);
    const std::string_view digits = id.substr(mark + alias_mark.size());
    const bool is_alias =
        digits.size() == digest_digits && digits.find_first_not_of(hex_digits) == std::string_view::npos;
    return std::string(is_alias ? id.substr(0, mark) : id);
}

bool has_other_addresses(Addresses known, Addresses given) {
    return known.known() && known != given;
}

}  // namespace warren::algo::region
