// `cancel`: withdraws an order by an operation in its region's log.
#include "common/subcommands.h"
#include "region/region_query.h"

namespace warren::courier {

int cancel(const io::Arguments& arguments) {
    CommonOptions options;
    std::optional<Region> region;
    std::vector<std::string> ids;
    io::Duration wait = std::chrono::seconds(2);
    io::Flags flags({.usage = "courier-node cancel ID --region NAME [flags]",
                     .purpose = "Withdraws an order that no courier has taken yet.",
                     .example = "courier-node cancel o1 --region Lisboa"});
    flags.operands(ids);
    add_region_flag(flags, "the order's region", region);
    flags.add("--wait D", "how long an unknown order may take to reach its region (2s)", wait);
    options.add_flags(flags);
    flags.parse(arguments);
    if (ids.size() != 1) io::throw_usage("give the id of one order");

    const std::string& id = ids.front();
    const io::Instant deadline = io::Clock::now() + wait;
    std::optional<RegionQuery> query;
    const auto refuse = [&](std::string_view reason, const std::string& explanation) {
        io::warn("cannot cancel " + io::quote(id) + ": " + explanation);
        query->end(io::event("refused").add("id", id).add("reason", reason), io::ExitCode::said_no);
    };
    const auto unknown = [&] {
        if (io::Clock::now() < deadline) return;
        refuse("unknown", "region " + io::quote(region->name) + " has no such order; is a router running?");
    };
    const auto take_turn = [&]() -> std::optional<Operations> {
        if (query->ended) return std::nullopt;
        const region::State& state = query->log.state();
        const region::Finished* end = state.finished(id);
        if (state.is_pending(id)) return Operations{region::Cancel{id}};
        if (const std::string* courier = state.holder(id)) {
            refuse("taken", "courier " + io::quote(*courier) + " has it");
        } else if (!end) {
            unknown();
        } else if (end->ending == region::Ending::cancelled) {
            query->end(io::event("cancelled").add("id", id), io::ExitCode::ok);
        } else if (end->ending == region::Ending::delivered) {
            refuse("delivered", "it is delivered");
        } else {
            refuse("failed", "it has failed");
        }
        return std::nullopt;
    };
    return query.emplace(options, region, RegionLog::Owner{.on_turn = take_turn}).run(wait, unknown);
}

}  // namespace warren::courier
