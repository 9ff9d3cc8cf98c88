// The fields of a protobuf message that a later release has added. Whoever rewrites a message through
// a struct of its own carries these along, and merges them into the new one.
#pragma once

#include "warren/io/base/bytes.h"

namespace warren::io {

/// Encoded, and without those of nested messages. It copies the message, so take large fields out first.
template <typename Message>
std::string unknown_fields_of(const Message& message) {
    // proto3 keeps them but has no accessor. They are written last and in order, so we put one of our
    // own in front of them, with the highest field number, and cut there.
    static const std::string marker = "\xfa\xff\xff\xff\x0f\x08" + random_bytes(8);
    Message marked;
    marked.ParseFromString(marker);
    marked.MergeFrom(message);
    const std::string bytes = marked.SerializeAsString();
    return bytes.substr(bytes.rfind(marker) + marker.size());
}

}  // namespace warren::io
