// `route`: moves each order from the routers' queue into its region's log. An order is acknowledged only
// once the region's state shows it, so a crash repeats it, and the state takes a repeat as one order.
// Each region has a backlog of its own, so that a slow one does not hold up the rest.
#include <deque>

#include "common/order_queues.h"
#include "common/subcommands.h"
#include "region/region_log.h"

namespace warren::courier {
namespace {

using namespace std::chrono_literals;

constexpr std::uint16_t route_prefetch = 256;
constexpr std::size_t most_batch_weight = std::size_t{256} << 10U;
/// A full region holds the other regions' orders up, so it may do so only while it makes room.
constexpr io::Duration full_region_timeout = 2s;
constexpr io::Duration idle_backlog_life = 5min;
constexpr std::size_t most_idle_backlogs = 256;

class Router {
public:
    Router(const CommonOptions& options, OrderQueues queues)
        : runtime_(options, amqp::Connection::AtStart::keep_trying),
          queues_(std::move(queues)),
          sweep_(runtime_.loop) {
        runtime_.on_signal = [this](int) { runtime_.exit(io::ExitCode::ok); };
    }

    int run() {
        return runtime_.run([this] {
            backlogs_.clear();
            runtime_.connection.ensure_queue(
                {.name = queues_.dead_queue(), .type = runtime_.broker.queue_type},
                [this](const amqp::QueueInfo&) {
                    queues_.declare(runtime_, [this](const auto&) { consume(); });
                });
        });
    }

private:
    struct PendingOrder {
        amqp::Delivery delivery;
        Order order;
    };
    /// The orders on their way into one region; the first `written` are in our latest entry.
    struct Backlog {
        std::optional<RegionLog> log;
        std::deque<PendingOrder> pending_orders;
        std::size_t written = 0;
        std::optional<io::Instant> full_since;
        io::Instant used;
        bool unusable = false;
    };

    void consume() {
        channel_ = runtime_.connection.open_channel();
        channel_.consume(
            {.queue = queues_.route_queue(),
             .prefetch = route_prefetch,
             .on_delivery = [this](amqp::Delivery& delivery) { receive(delivery); },
             .on_started =
                 [this] { runtime_.announce(io::event("ready").add("exchange", queues_.exchange)); }});
        sweep();
    }

    void receive(amqp::Delivery& delivery) {
        Request request;
        try {
            request = Request::from_wire(delivery.body);
            if (request.order.customer.exchange == queues_.exchange) {
                throw io::BadValue("\"nomeExchange\" names the exchange of all orders");
            }
        } catch (const io::BadValue& bad) {
            return reject(delivery, bad.what());
        }
        Backlog& backlog = backlog_for(request.region);
        backlog.used = io::Clock::now();
        backlog.pending_orders.push_back({std::move(delivery), std::move(request.order)});
        backlog.log->poke();
    }

    Backlog& backlog_for(const Region& region) {
        if (const auto found = backlogs_.find(region.key); found != backlogs_.end()) {
            if (!found->second.unusable) return found->second;
            backlogs_.erase(found);
        }
        if (backlogs_.size() >= most_idle_backlogs) close_idle_backlogs(io::Duration::zero());
        Backlog& backlog = backlogs_[region.key];
        backlog.log.emplace(runtime_, region,
                            RegionLog::Owner{.on_turn = [this, &backlog] { return take_turn(backlog); },
                                             .on_loaded = [&backlog] { backlog.written = 0; },
                                             .on_unusable =
                                                 [this, &backlog](const std::string& why) {
                                                     backlog.unusable = true;
                                                     while (!backlog.pending_orders.empty())
                                                         reject_first(backlog, why);
                                                 }});
        backlog.log->open();
        return backlog;
    }

    std::optional<Operations> take_turn(Backlog& backlog) {
        settle(backlog);
        if (backlog.pending_orders.empty() || !backlog.log->admits_orders()) return std::nullopt;

        const region::State& state = backlog.log->state();
        Operations operations;
        std::size_t weight = 0;
        for (const PendingOrder& pending : backlog.pending_orders) {
            weight += region::weight(pending.order);
            if (weight > std::min(state.room(), most_batch_weight)) break;
            operations.emplace_back(region::PlaceOrder{pending.order});
        }
        if (!operations.empty()) {
            backlog.full_since.reset();
        } else if (const Order& first = backlog.pending_orders.front().order; state.is_open(first.id)) {
            // A copy of an open order needs no room, and must not be called rejected.
            operations.emplace_back(region::PlaceOrder{first});
        }
        backlog.written = operations.size();
        if (!operations.empty()) return operations;

        if (!backlog.full_since) backlog.full_since = io::Clock::now();
        if (io::Clock::now() - *backlog.full_since >= full_region_timeout) {
            if (state.finished(backlog.pending_orders.front().order.id)) {
                backlog.written = 1;
            } else {
                reject_first(backlog, "the region has too many open orders");
            }
            backlog.log->poke();
        }
        return std::nullopt;
    }

    /// The broker forgets an order once it is acknowledged, so it must be in the region's state first.
    void settle(Backlog& backlog) {
        const region::State& state = backlog.log->state();
        auto pending = backlog.pending_orders.begin();
        for (; backlog.written > 0; --backlog.written) {
            const std::string& id = pending->order.id;
            const bool placed = state.is_open(id) || state.finished(id);
            if (placed) channel_.ack(pending->delivery.tag);
            pending = placed ? backlog.pending_orders.erase(pending) : std::next(pending);
        }
    }

    void reject_first(Backlog& backlog, const std::string& reason) {
        reject(backlog.pending_orders.front().delivery, reason, backlog.log->region().key);
        backlog.pending_orders.pop_front();
    }

    void reject(const amqp::Delivery& delivery, const std::string& reason, const std::string& region = {}) {
        const std::optional<Sender> sender = Sender::of(delivery.body);
        const std::string id = sender ? sender->id : std::string();
        runtime_.output.emit(io::event("rejected").add("id", id).add("reason", reason));

        // Waiting for the line to be written lets a slow reader slow us down.
        const io::Callback acknowledge = [this, ack = amqp::PendingAck{channel_, delivery.tag}] {
            runtime_.output.when_written(ack);
        };
        const auto tell_customer = [this, sender, reason, region, acknowledge] {
            if (!sender || sender->customer.exchange == queues_.exchange) return acknowledge();
            const Answer answer{
                .kind = Answer::Kind::rejected, .id = sender->id, .region = region, .reason = reason};
            runtime_.answer_publisher.send(sender->customer, answer, acknowledge);
        };
        amqp::Properties properties = persistent_json();
        properties.headers.emplace("x-warren-reason", reason);
        channel_.publish(amqp::Route::to_queue(queues_.dead_queue()), properties, delivery.body,
                         amqp::confirm_or_restart(runtime_.connection,
                                                  queues_.dead_queue() + " took no message", tell_customer));
    }

    void sweep() {
        close_idle_backlogs(idle_backlog_life);
        sweep_.start(idle_backlog_life, [this] { sweep(); });
    }

    void close_idle_backlogs(io::Duration age) {
        std::erase_if(backlogs_, [&](const auto& named) {
            const Backlog& backlog = named.second;
            return backlog.pending_orders.empty() && io::Clock::now() - backlog.used >= age;
        });
    }

    Runtime runtime_;
    OrderQueues queues_;
    amqp::Channel channel_;
    std::map<std::string, Backlog> backlogs_;
    io::Timer sweep_;
};

}  // namespace

int route(const io::Arguments& arguments) {
    CommonOptions options;
    OrderQueues queues;
    io::Flags flags({.usage = "courier-node route [flags]",
                     .purpose = "Passes each order to its region. Any number of routers share the work.",
                     .example = "courier-node route &"});
    queues.add_flags(flags);
    options.add_flags(flags);
    flags.parse(arguments);
    io::allow_closed_output();
    return Router(options, queues).run();
}

}  // namespace warren::courier
