// Which waiting order a free courier takes.
//
// A new order suits every courier. One that went wrong before waits for those with the best chances,
// even while they have a job: first those that do not keep failing, among them those that have tried it
// least often, and among them those whose latest job went well. Some courier is always among the best.
#pragma once

#include "warren/algo/region/state.h"

namespace warren::algo::region {

bool suits(const State& state, const OpenOrder& open, const std::string& courier, Standing standing);
/// How many of the oldest orders come before one that suits; 0 if none waits, nothing if none suits.
std::optional<std::size_t> orders_to_skip(const State& state, const std::string& courier, Standing standing);
bool has_well_courier(const State& state, const std::string& except);

/// The entries to write, as one message, for an entry whose claim may skip orders.
///
/// A claim takes the oldest order, and every release must agree on that. So placeholders join and hold
/// the older orders while the claim lands, and then decline them and leave.
std::vector<Entry> with_skips(Entry entry);

}  // namespace warren::algo::region
