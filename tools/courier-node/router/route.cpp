// `route`: moves each order from the routers' queue into its region's log. An order is acknowledged only
// once the region's state shows it, so a crash repeats it, and the state takes a repeat as one order.
// Each region has a backlog of its own, so that a slow one does not hold up the rest.
#include <deque>

#include "common/order_queues.h"
#include "common/subcommands.h"
#include "router/archive_reader.h"
#include "router/unsent_answers.h"
#include "warren/algo/region/admission.h"

namespace warren::courier {
namespace {

using namespace std::chrono_literals;

constexpr std::uint16_t route_prefetch = 256;
/// A full region holds the other regions' orders up, so it may do so only while it makes room.
constexpr io::Duration full_region_timeout = 2s;
constexpr io::Duration longest_gathering = 100ms;
constexpr io::Duration idle_backlog_life = 5min;
constexpr std::size_t most_idle_backlogs = 256;

class Router {
public:
    Router(const CommonOptions& options, OrderQueues queues, io::Duration remember)
        : runtime_(options, amqp::Connection::AtStart::keep_trying),
          queues_(std::move(queues)),
          remember_(remember),
          unsent_answers_(runtime_),
          sweep_(runtime_.loop) {
        runtime_.on_signal = [this](int) { runtime_.exit(io::ExitCode::ok); };
    }

    int run() {
        return runtime_.run([this] {
            reopen_backlogs();
            runtime_.connection.ensure_queue(
                {.name = queues_.dead_queue(), .type = runtime_.broker.queue_type},
                [this](const amqp::QueueInfo&) {
                    queues_.declare(runtime_,
                                    [this](const auto&) { unsent_answers_.open([this] { consume(); }); });
                });
        });
    }

private:
    using Verdict = region::Admission::Verdict;

    struct PendingOrder {
        amqp::Delivery delivery;
        Order order;
        /// As of our latest entry.
        Verdict verdict = Verdict::deferred;
    };
    /// The orders on their way into one region.
    struct Backlog {
        std::optional<RegionLog> log;
        /// Once the region's state has begun to forget.
        std::optional<ArchiveReader> archive;
        std::deque<PendingOrder> pending_orders;
        std::optional<io::Instant> full_since;
        io::Instant used;
        io::Instant written;
        bool unusable = false;
    };

    /// The broker has taken our orders back. An index is slow to make again, and a stream's trouble may go
    /// on.
    void reopen_backlogs() {
        std::erase_if(backlogs_, [](const auto& named) {
            const Backlog& backlog = named.second;
            return backlog.unusable || (!backlog.archive && backlog.pending_orders.empty());
        });
        for (auto& [key, backlog] : backlogs_) {
            backlog.pending_orders.clear();
            backlog.log->open();
            if (backlog.archive) backlog.archive->reopen();
        }
    }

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
            return reject(delivery, {.reason = bad.what()});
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
        const auto forget_entry = [&backlog] {
            for (PendingOrder& pending : backlog.pending_orders) pending.verdict = Verdict::deferred;
        };
        const auto reject_all = [this, &backlog](const std::string& why) {
            io::warn(why + "; its orders are rejected");
            backlog.unusable = true;
            for (const PendingOrder& pending : std::exchange(backlog.pending_orders, {}))
                reject(backlog, pending, why);
        };
        backlog.log.emplace(runtime_, region,
                            RegionLog::Owner{.on_turn = [this, &backlog] { return take_turn(backlog); },
                                             .on_loaded = forget_entry,
                                             .on_unusable = reject_all},
                            RegionLog::Stay::lasting);
        backlog.log->open();
        return backlog;
    }

    std::optional<Operations> take_turn(Backlog& backlog) {
        using Memory = ArchiveReader::Memory;
        if (backlog.pending_orders.empty()) return std::nullopt;
        const region::State& state = backlog.log->state();
        region::FindArchived find_archived;
        Memory memory = Memory::whole;
        if (state.has_forgotten()) {
            if (!backlog.archive) backlog.archive.emplace(runtime_, *backlog.log, remember_);
            memory = backlog.archive->check();
            find_archived = std::bind_front(&ArchiveReader::find, &*backlog.archive);
        }
        region::Admission admission(state, find_archived);
        settle(backlog, admission);
        if (memory == Memory::loading || !backlog.log->admits_orders() || may_gather(backlog))
            return std::nullopt;
        if (!backlog.log->is_current()) return Operations{};

        const bool stays_full =
            backlog.full_since && io::Clock::now() - *backlog.full_since >= full_region_timeout;
        bool is_full = false;
        bool has_placed = false;
        std::deque<PendingOrder> kept;
        for (PendingOrder& pending : std::exchange(backlog.pending_orders, {})) {
            const Order& order = pending.order;
            pending.order.doubtful = memory == Memory::doubtful;
            pending.verdict = admission.offer(order);
            is_full |= pending.verdict == Verdict::full;
            has_placed |= pending.verdict == Verdict::placed && !is_full;
            if (pending.verdict == Verdict::conflict) {
                const auto known =
                    region::find_order(state, order.id, order.customer.exchange, find_archived);
                reject(backlog, pending, other_addresses(order, known->addresses, known->open));
            } else if (pending.verdict == Verdict::full && stays_full && !has_placed) {
                reject(backlog, pending, "the region has too many open orders");
            } else {
                kept.push_back(std::move(pending));
            }
        }
        backlog.pending_orders = std::move(kept);
        if (has_placed) backlog.full_since.reset();
        if (is_full && !backlog.full_since) backlog.full_since = io::Clock::now();
        if (admission.operations().empty()) return std::nullopt;
        backlog.written = io::Clock::now();
        return std::move(admission.operations());
    }

    /// The broker sends each entry to every courier, so orders that would wait anyway go in a few large ones.
    [[nodiscard]] bool may_gather(const Backlog& backlog) const {
        if (backlog.log->state().now().pending.size() < route_prefetch) return false;
        std::size_t held = 0;
        for (const auto& [key, each] : backlogs_) held += each.pending_orders.size();
        return held < route_prefetch / 2 && io::Clock::now() - backlog.written < longest_gathering;
    }

    /// The broker forgets an order once it is acknowledged, so it must be in the region's state first.
    void settle(Backlog& backlog, const region::Admission& admission) {
        std::erase_if(backlog.pending_orders, [&](const PendingOrder& pending) {
            const bool is_settled =
                pending.verdict == Verdict::recalled ||
                (pending.verdict == Verdict::placed && admission.is_settled(pending.order));
            if (is_settled) channel_.ack(pending.delivery.tag);
            return is_settled;
        });
        for (PendingOrder& pending : backlog.pending_orders) pending.verdict = Verdict::deferred;
    }

    void reject(const Backlog& backlog, const PendingOrder& pending, const std::string& reason) {
        reject(pending.delivery, {.region = backlog.log->region().key,
                                  .reason = reason,
                                  .addresses = region::addresses_of(pending.order)});
    }

    void reject(const amqp::Delivery& delivery, Answer answer) {
        const std::optional<Sender> sender = Sender::of(delivery.body);
        answer.kind = Answer::Kind::rejected;
        answer.id = sender ? sender->id : std::string();
        runtime_.output.emit(io::event("rejected").add("id", answer.id).add("reason", answer.reason));

        // Waiting for the line to be written lets a slow reader slow us down.
        const io::Callback acknowledge = [this, ack = amqp::PendingAck{channel_, delivery.tag}] {
            runtime_.output.when_written(ack);
        };
        const auto tell_customer = [this, sender, answer, acknowledge] {
            if (!sender || sender->customer.exchange == queues_.exchange) return acknowledge();
            runtime_.answer_publisher.send(sender->customer, answer, acknowledge);
        };
        amqp::Properties properties = persistent_json();
        properties.headers.emplace("x-warren-reason", answer.reason);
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
            const bool keeps_index = backlog.archive && age > io::Duration::zero();
            return backlog.pending_orders.empty() && io::Clock::now() - backlog.used >= age && !keeps_index;
        });
    }

    Runtime runtime_;
    OrderQueues queues_;
    io::Duration remember_;
    UnsentAnswers unsent_answers_;
    amqp::Channel channel_;
    std::map<std::string, Backlog> backlogs_;
    io::Timer sweep_;
};

}  // namespace

int route(const io::Arguments& arguments) {
    CommonOptions options;
    OrderQueues queues;
    io::Duration remember = std::chrono::weeks(1);
    io::Flags flags({.usage = "courier-node route [flags]",
                     .purpose = "Passes each order to its region. Any number of routers share the work.",
                     .example = "courier-node route &"});
    flags.add("--remember D", "how long a finished order is not delivered again (7d)", remember);
    queues.add_flags(flags);
    options.add_flags(flags);
    flags.parse(arguments);
    io::allow_closed_output();
    return Router(options, queues, remember).run();
}

}  // namespace warren::courier
