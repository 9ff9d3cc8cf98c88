#include "results/fingerprints.h"

#include <string>
#include <utility>

namespace warren::submit {

Fingerprints::Print Fingerprints::print_of(std::string_view text) {
    const std::uint64_t first = std::hash<std::string_view>()(text);
    const std::uint64_t second = std::hash<std::string>()('\1' + std::string(text));
    return {static_cast<std::uint32_t>(first), static_cast<std::uint32_t>(first >> 32U),
            static_cast<std::uint32_t>(second) | 1U};
}

std::size_t Fingerprints::place_of(const Print& print) const {
    const std::size_t mask = table_.size() - 1;
    std::size_t place = print.front() & mask;
    while (table_[place] != print && table_[place] != Print{}) place = (place + 1) & mask;
    return place;
}

bool Fingerprints::insert(std::string_view text) {
    const Print print = print_of(text);
    if (std::exchange(table_[place_of(print)], print) == print) return false;
    if (++count_ * 4 > table_.size() * 3) {
        for (const Print& kept : std::exchange(table_, std::vector<Print>(table_.size() * 2))) {
            if (kept != Print{}) table_[place_of(kept)] = kept;
        }
    }
    return true;
}

bool Fingerprints::contains(std::string_view text) const {
    const Print print = print_of(text);
    return table_[place_of(print)] == print;
}

}  // namespace warren::submit
