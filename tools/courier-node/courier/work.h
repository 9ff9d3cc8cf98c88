// A job as the courier sees it, and the lines that `serve` and `app` share.
#pragma once

#include "warren/io/lines/record.h"

namespace warren::courier {

/// It has no key, since a courier's output tends to end up in a log.
struct Work {
    [[nodiscard]] io::Object line() const;

    /// As the region's log has it, and so unique. Lines show the customer's own.
    std::string id;
    std::string from;
    std::string to;
    std::string parcel;
    std::uint32_t attempt = 1;
    std::string customer;
};

/// The event `name`, about the order with this id in the log.
io::Object order_event(std::string_view name, const std::string& id);
/// The id in the log that an op's `order` means: the first of `candidates` that a line has shown as that.
std::optional<std::string> meant_order(const std::optional<std::string>& order,
                                       std::initializer_list<std::string> candidates);

struct Op {
    enum class Kind { free, busy, quit };

    /// Throws BadValue.
    static Op parse(io::Record& record);
    /// The event `name`, with this op's id and the order that it concerned, if any.
    [[nodiscard]] io::Object reply(std::string_view name, const std::string& concerned = {}) const;

    Kind kind;
    std::optional<io::Json> id;
    std::optional<std::string> order;
};

}  // namespace warren::courier
