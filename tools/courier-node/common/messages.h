// Orders and answers as they cross the broker, in the JSON that other programs speak too.
#pragma once

#include <optional>
#include <string>

#include "common/region_name.h"
#include "warren/algo/region/entry.h"
#include "warren/io/lines/record.h"

namespace warren::courier {

using algo::region::Addresses;
using algo::region::Customer;
using algo::region::Order;
using algo::region::ParcelId;

inline constexpr std::size_t max_id_bytes = 255;
inline constexpr std::size_t max_address_bytes = 4096;
inline constexpr std::size_t max_message_bytes = std::size_t{1} << 20U;

struct Request {
    /// A line of `order`'s input. The id and the exchange are left empty if it has none.
    static Request from_input(const io::Record& record);
    /// Both throw BadValue with the cause.
    static Request from_wire(std::string_view body);
    [[nodiscard]] std::string to_wire() const;

    Order order;
    Region region;
};

/// What can be made out of a malformed order, so that its customer can be told.
struct Sender {
    static std::optional<Sender> of(std::string_view body);

    Customer customer;
    std::string id;
};

struct Answer {
    enum class Kind { assigned, reassigned, delivered, failed, cancelled, rejected };

    /// Throws BadValue.
    static Answer from_wire(std::string_view body);
    [[nodiscard]] std::string to_wire() const;
    [[nodiscard]] io::Object line() const;
    [[nodiscard]] bool is_assignment() const { return kind == Kind::assigned || kind == Kind::reassigned; }

    Kind kind = Kind::assigned;
    std::string id;
    /// Empty strings are left out.
    std::string region;
    std::string courier;
    std::string parcel;
    std::string key;
    std::string reason;
    /// Why the order may have been delivered twice, or to other addresses.
    std::string warning;

    // These are not printed, and an answer of the first release lacks them.
    /// Of the order that this answers.
    Addresses addresses;
    /// Of an assignment, from 1.
    std::uint32_t attempt = 0;
    /// It has waited on the broker, so later answers may have come first.
    bool late = false;
};

std::string parcel_text(ParcelId parcel_id);
/// The reason for rejecting an order whose id its customer has used for `known`. `earlier` may be null.
std::string other_addresses(const Order& order, Addresses known, const Order* earlier);

}  // namespace warren::courier
