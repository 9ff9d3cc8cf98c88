// `status`: what a region's log says.
#include <array>
#include <map>

#include "common/order_queues.h"
#include "common/subcommands.h"
#include "region/region_query.h"
#include "warren/algo/region/identity.h"
#include "warren/io/lines/metrics.h"

namespace warren::courier {
namespace {

std::string_view state_of(const region::State& state, const std::string& courier) {
    if (state.now().members.at(courier).job) return "working";
    return state.rank(courier) ? "free" : "busy";
}

/// The log cannot show who has died since, nor the orders that have not reached it.
struct BrokerCounts {
    amqp::QueueInfo routers;
    amqp::QueueInfo couriers;
};

void count(amqp::Connection& connection, const OrderQueues& queues, const Region& region,
           const std::function<void(const BrokerCounts&)>& done) {
    connection.find_queue(queues.route_queue(), [&connection, &region, done](const amqp::QueueInfo* found) {
        const amqp::QueueInfo routers = found ? *found : amqp::QueueInfo();
        connection.find_queue(region.couriers_queue(), [routers, done](const amqp::QueueInfo* couriers) {
            done({routers, couriers ? *couriers : amqp::QueueInfo()});
        });
    });
}

std::string metrics_of(const Region& region, const region::State& state, const BrokerCounts& counts) {
    std::map<std::string_view, std::size_t> couriers{{"free", 0}, {"busy", 0}, {"working", 0}};
    std::size_t failing = 0;
    for (const auto& [name, member] : state.now().members) {
        ++couriers[state_of(state, name)];
        if (member.standing == region::Standing::failing) ++failing;
    }
    io::Metrics metrics;
    const io::Metrics::Labels labels{{"region", region.name}};
    metrics.set("region_pending_orders", "Orders that wait for a courier.", labels,
                state.now().pending.size());
    metrics.set("region_unrouted_orders", "Orders, of any region, that wait for a router.", labels,
                counts.routers.messages);
    metrics.set("region_routers", "Routers that are connected.", labels, counts.routers.consumers);
    metrics.set("region_connected_couriers", "Couriers that are connected.", labels,
                counts.couriers.consumers);
    metrics.set("region_failing_couriers", "Couriers that keep failing.", labels, failing);
    for (const auto& [name, count] : couriers)
        metrics.set("region_couriers", "Couriers in the log, by their last state.",
                    {{"region", region.name}, {"state", std::string(name)}}, count);
    return metrics.text();
}

io::Object describe_region(const Region& region, const region::State& state) {
    std::vector<io::Json> pending;
    for (const auto& [serial, open] : state.now().pending) {
        io::Object order;
        order.add("id", region::plain_id(open.order.id))
            .add("from", open.order.from)
            .add("to", open.order.to);
        pending.push_back(order.add("customer", open.order.customer.exchange));
    }
    std::vector<io::Json> couriers;
    for (const auto& [name, member] : state.now().members) {
        io::Object courier;
        courier.add("name", name).add("state", state_of(state, name));
        if (member.job) {
            const Order& order = member.job->open.order;
            courier.add("job", region::plain_id(order.id)).add("parcel", parcel_text(member.job->parcel_id));
            courier.add("customer", order.customer.exchange);
        }
        if (member.standing == region::Standing::failing) courier.add("failing", true);
        couriers.push_back(courier);
    }
    return io::event("region").add("region", region.name).add("pending", pending).add("couriers", couriers);
}

io::Object describe_change(region::Offset offset, const region::Change& change) {
    static constexpr std::array<std::string_view, 9> names = {"placed",    "repeated", "overflowed",
                                                              "assigned",  "returned", "revoked",
                                                              "delivered", "failed",   "cancelled"};
    io::Object line = io::event(names.at(static_cast<std::size_t>(change.kind)));
    line.add("id", region::plain_id(change.id)).add("offset", offset);
    if (change.parcel_id != ParcelId{})
        line.add("courier", change.courier).add("parcel", parcel_text(change.parcel_id));
    return line.add("customer", change.exchange);
}

}  // namespace

int status(const io::Arguments& arguments) {
    CommonOptions options;
    std::optional<Region> region;
    OrderQueues queues;
    bool history = false;
    io::Flags flags({.usage = "courier-node status --region NAME [flags]",
                     .purpose = "Prints a region's waiting orders, oldest first, and its couriers.",
                     .example = "courier-node status --region Lisboa | jq '.pending | length'"});
    add_region_flag(flags, "the region to show", region);
    flags.add("--history", "first print all that the log still holds, in its order", history);
    flags.add_prometheus(options.style);
    queues.add_flags(flags);
    options.add_flags(flags);
    flags.parse(arguments);
    if (history && options.style == io::Style::prometheus)
        io::throw_usage("give either --history or --prometheus, not both");

    std::optional<RegionQuery> query;
    const auto report = [&] {
        if (options.style != io::Style::prometheus)
            return query->end(describe_region(*region, query->log.state()), io::ExitCode::ok);
        count(query->runtime.connection, queues, *region, [&](const BrokerCounts& counts) {
            if (query->ended) return;
            query->runtime.output.write(metrics_of(*region, query->log.state(), counts));
            query->end(io::ExitCode::ok);
        });
    };
    RegionLog::Owner owner{.on_turn = [] { return std::nullopt; },
                           .on_loaded =
                               [&] {
                                   if (!query->ended) report();
                               }};
    if (history) {
        owner.from = region::Replica::From::oldest;
        owner.on_change = [&](region::Offset offset, const region::Change& change) {
            if (!query->ended) query->runtime.output.emit(describe_change(offset, change));
        };
    }
    return query.emplace(options, region, owner)
        .run(amqp::Watchdog::Limits::of_status(), "cannot read the region", report);
}

}  // namespace warren::courier
