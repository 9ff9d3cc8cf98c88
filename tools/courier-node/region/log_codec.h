// The bytes of a region's stream, as in courier_log.proto. Its names are fixed: an Operation is a Record
// there, a parcel id a ticket, an incarnation a session, and a key id a seal.
#pragma once

#include <string>
#include <string_view>

#include "warren/algo/region/state.h"

namespace warren::courier {

std::string encode_entry(const algo::region::Entry& entry);
/// An empty entry of `writer`, followed by these encoded ones.
std::string encode_bundle(algo::region::Incarnation writer, const std::vector<std::string>& entries);
/// At least one entry. What is no entry reads as an empty one, the same for every reader.
/// Throws Failure for an entry of a later version.
std::vector<algo::region::Entry> decode_entries(std::string_view bytes);

/// One message of a region's archive.
struct EndedOrders {
    std::chrono::sys_seconds time;
    bool from_start = false;
    std::deque<algo::region::Finished> orders;
};
std::string encode_ended(const EndedOrders& ended);
/// Without orders if the bytes are no such message.
EndedOrders decode_ended(const std::string& bytes);

std::string encode_snapshot(const algo::region::Snapshot& snapshot);
/// Throws Failure if it is damaged.
algo::region::Snapshot decode_snapshot(const std::string& bytes);

}  // namespace warren::courier
