#include "warren/algo/region/choice.h"

#include <algorithm>
#include <tuple>

namespace warren::algo::region {
namespace {

/// Lower is better.
auto handicap(const OpenOrder& open, const std::string& courier, Standing standing) {
    return std::tuple(standing == Standing::failing, std::ranges::count(open.tried, digest(courier)),
                      standing == Standing::suspect);
}

bool takes_orders(const State& state, const std::string& name, const Member& member) {
    if (member.standing == Standing::unknown) return member.job || state.rank(name);
    return member.standing >= Standing::well;
}

}  // namespace

bool suits(const State& state, const OpenOrder& open, const std::string& courier, Standing standing) {
    if (open.tried.empty()) return true;
    const auto ours = handicap(open, courier, standing);
    return std::ranges::none_of(state.now().members, [&](const auto& named) {
        const auto& [name, member] = named;
        return name != courier && takes_orders(state, name, member) &&
               handicap(open, name, member.standing) < ours;
    });
}

std::optional<std::size_t> orders_to_skip(const State& state, const std::string& courier, Standing standing) {
    constexpr std::size_t most_skipped = 32;
    if (state.now().pending.empty()) return 0;
    std::size_t skipped = 0;
    for (const auto& [serial, open] : state.now().pending) {
        if (suits(state, open, courier, standing)) return skipped;
        if (++skipped > most_skipped) break;
    }
    return std::nullopt;
}

bool has_well_courier(const State& state, const std::string& except) {
    return std::ranges::any_of(state.now().members, [&](const auto& named) {
        const auto& [name, member] = named;
        return name != except && takes_orders(state, name, member) && member.standing != Standing::failing;
    });
}

std::vector<Entry> with_skips(Entry entry) {
    std::size_t skip = 0;
    for (const Operation& operation : entry.operations) {
        if (const auto* claim = std::get_if<Claim>(&operation)) skip = claim->skip;
    }
    const Incarnation writer = entry.writer;
    std::vector<Entry> entries;
    const auto add_placeholders = [&](const std::vector<Operation>& operations) {
        for (std::size_t place = 0; place < skip; ++place) {
            entries.push_back({.writer = writer,
                               .courier = std::string(placeholder_prefix) + std::to_string(place),
                               .operations = operations});
        }
    };
    add_placeholders({Join{}, Claim{.overdue = true}});
    entries.push_back(std::move(entry));
    add_placeholders({Finish{.result = JobResult::declined}, Leave{}});
    return entries;
}

}  // namespace warren::algo::region
