// Matches answers to the orders that `order` waits for. An answer may come twice, out of turn, or from
// an earlier run that had the same id.
#pragma once

#include <map>

#include "customer/answer_warnings.h"

namespace warren::courier {

class AwaitedOrders {
public:
    enum class Id { given, generated };
    /// Answers to other orders. A named client's are nobody else's to print.
    enum class Strays { drop, show };

    explicit AwaitedOrders(Strays strays) : strays_(strays) {}

    void add(const Request& request, Id id);
    /// Returns what to print.
    std::vector<Answer> receive(Answer answer, const std::string& exchange);

    [[nodiscard]] std::size_t size() const { return orders_.size(); }
    [[nodiscard]] bool empty() const { return orders_.empty(); }
    [[nodiscard]] const std::string& some_id() const { return orders_.begin()->second.order.id; }
    /// An order has ended without a delivery.
    [[nodiscard]] bool has_bad_news() const { return has_bad_news_; }

private:
    /// The id, the exchange, and the region's key.
    using Key = std::tuple<std::string, std::string, std::string>;
    struct Awaited {
        Order order;
        Id id;
        /// Those that were printed.
        std::set<std::string> parcels;
        std::uint32_t attempt = 0;
        /// It came before its assignment, which has the key.
        std::optional<Answer> delivery;
    };

    std::vector<Answer> stray(Answer answer, const Key& key);

    Strays strays_;
    std::map<Key, Awaited> orders_;
    /// Under Strays::show: digests of the answers that settled an order, and by a digest of each order's key
    /// its addresses.
    std::set<std::uint64_t> settled_;
    std::map<std::uint64_t, Addresses> placed_;
    AnswerWarnings warnings_;
    bool has_bad_news_ = false;
};

}  // namespace warren::courier
