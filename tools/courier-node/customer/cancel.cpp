// `cancel`: withdraws an order by an operation in its region's log.
#include <unistd.h>

#include "common/subcommands.h"
#include "customer/answer_queue.h"
#include "region/region_query.h"
#include "warren/algo/region/identity.h"

namespace warren::courier {
namespace {

bool has_alias(const region::State& state, const std::string& id) {
    const auto is_alias = [&](const Order& order) {
        return order.id != id && region::plain_id(order.id) == id;
    };
    const region::Snapshot& now = state.now();
    return std::ranges::any_of(now.pending, [&](const auto& each) { return is_alias(each.second.order); }) ||
           std::ranges::any_of(now.members, [&](const auto& each) {
               return each.second.job && is_alias(each.second.job->open.order);
           });
}

std::optional<region::KnownOrder> find_own(const region::State& state, const std::string& id,
                                           const std::string& client) {
    auto own = region::find_order(state, id, AnswerQueue::exchange_of(client));
    // Another program is known only by its exchange.
    return own || client.empty() ? own : region::find_order(state, id, client);
}

/// The first release's `cancel` has no --client, so scripts cancel any client's order without it, and
/// expect silence.
void warn_of_owner(const region::State& state, const std::string& id) {
    for (const auto& [serial, open] : state.now().pending) {
        if (open.order.id != id) continue;
        io::warn("order " + io::quote(id) + " is of the customer " + io::quote(open.order.customer.exchange) +
                 "; give --client, so that a cancel cannot take another's");
    }
}

}  // namespace

int cancel(const io::Arguments& arguments) {
    CommonOptions options;
    std::optional<Region> region;
    std::vector<std::string> ids;
    std::string client;
    std::optional<io::Duration> wait;
    io::Flags flags({.usage = "courier-node cancel ID --region NAME [flags]",
                     .purpose = "Withdraws an order that no courier has taken yet.",
                     .example = "courier-node cancel o1 --region Lisboa"});
    flags.operands(ids);
    add_region_flag(flags, "the order's region", region);
    add_name_flag(flags, "--client NAME", "whose order it is, where several have the id", client);
    flags.add("--wait D", "how long an unknown order may take to reach its region (2s)", wait);
    options.add_flags(flags);
    flags.parse(arguments);
    if (ids.size() != 1) io::throw_usage("give the id of one order");

    const std::string& id = ids.front();
    const io::Instant deadline = io::Clock::now() + wait.value_or(std::chrono::seconds(2));
    // Without a stated time, it outlasts a restart of the broker.
    amqp::Watchdog::Limits limits{deadline};
    if (wait > io::Duration::zero()) {
        limits = {deadline, amqp::shortest_broker_wait, amqp::Watchdog::Limits::of_status().stall};
        options.broker.connect_within(*wait);
    }
    std::optional<RegionQuery> query;
    bool has_warned = false;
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
        const std::optional<region::KnownOrder> own = find_own(state, id, client);
        if (!own && !client.empty()) {
            unknown();
            return std::nullopt;
        }
        if (!own && has_alias(state, id)) {
            refuse("ambiguous", "several clients have used this id; give --client");
            return std::nullopt;
        }
        const std::string& logged = own ? own->id : id;
        const region::Finished* end = state.finished(logged);
        if (state.is_pending(logged)) {
            if (!own && isatty(STDERR_FILENO) != 0 && !std::exchange(has_warned, true))
                warn_of_owner(state, id);
            return Operations{region::Cancel{logged}};
        }
        if (const std::string* courier = state.holder(logged)) {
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
    return query.emplace(options, region, RegionLog::Owner{.on_turn = take_turn})
        .run(limits, "cannot tell whether " + io::quote(id) + " is cancelled", unknown);
}

}  // namespace warren::courier
