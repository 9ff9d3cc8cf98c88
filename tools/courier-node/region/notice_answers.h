// What a customer is told for a notice of the region's state.
#pragma once

#include "common/messages.h"
#include "warren/algo/region/state.h"

namespace warren::courier {

/// In their order; perhaps none. `key` is that of the finished order, or "" if it is not ours to make.
std::vector<Answer> answers_for(const algo::region::Notice& notice, const Region& region,
                                const std::string& key);
/// For a customer whose order the state took for a repeat of another client's. None if its router mends that.
std::optional<Answer> answer_to_stranger(const Customer& customer, const std::string& id,
                                         const Region& region);

}  // namespace warren::courier
