// A job as the courier sees it, and the lines that `serve` and `app` share.
#pragma once

#include "warren/io/lines/record.h"

namespace warren::courier {

/// It has no key, since a courier's output tends to end up in a log.
struct Work {
    [[nodiscard]] io::Object line() const;

    std::string id;
    std::string from;
    std::string to;
    std::string parcel;
    std::uint32_t attempt = 1;
};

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
