// `route`: moves each order from the routers' queue into its region's log.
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
constexpr io::Duration full_region_patience = 2s;
constexpr io::Duration idle_lane_life = 5min;
constexpr std::size_t most_idle_lanes = 256;

class Router {
public:
    Router(const CommonOptions& options, Intake intake)
        : runtime_(options, amqp::Connection::AtStart::keep_trying),
          intake_(std::move(intake)),
          sweep_(runtime_.loop) {
        runtime_.on_signal = [this](int) { runtime_.exit(io::ExitCode::ok); };
    }

    int run() {
        return runtime_.run([this] {
            lanes_.clear();
            runtime_.connection.ensure_queue(
                {.name = intake_.dead_queue(), .type = runtime_.broker.queue_type},
                [this](const amqp::QueueInfo&) {
                    intake_.declare(runtime_, [this](const auto&) { consume(); });
                });
        });
    }

private:
    struct Parcel {
        amqp::Delivery delivery;
        Order order;
    };
    /// The orders on their way into one region; the first `written` are in our latest entry.
    struct Lane {
        std::optional<RegionLog> log;
        std::deque<Parcel> parcels;
        std::size_t written = 0;
        std::optional<io::Instant> full_since;
        io::Instant used;
        bool unusable = false;
    };

    void consume() {
        channel_ = runtime_.connection.open_channel();
        channel_.consume(
            {.queue = intake_.route_queue(),
             .prefetch = route_prefetch,
             .on_delivery = [this](amqp::Delivery& delivery) { receive(delivery); },
             .on_started =
                 [this] { runtime_.announce(io::event("ready").add("exchange", intake_.exchange)); }});
        sweep();
    }

    void receive(amqp::Delivery& delivery) {
        Request request;
        try {
            request = Request::from_wire(delivery.body);
            if (request.order.customer.exchange == intake_.exchange) {
                throw io::BadValue("\"nomeExchange\" names the exchange of all orders");
            }
        } catch (const io::BadValue& bad) {
            return reject(delivery, bad.what());
        }
        Lane& lane = lane_for(request.region);
        lane.used = io::Clock::now();
        lane.parcels.push_back({std::move(delivery), std::move(request.order)});
        lane.log->poke();
    }

    Lane& lane_for(const Region& region) {
        if (const auto found = lanes_.find(region.key); found != lanes_.end()) {
            if (!found->second.unusable) return found->second;
            lanes_.erase(found);
        }
        if (lanes_.size() >= most_idle_lanes) close_idle_lanes(io::Duration::zero());
        Lane& lane = lanes_[region.key];
        lane.log.emplace(runtime_, region,
                         RegionLog::Owner{.on_turn = [this, &lane] { return take_turn(lane); },
                                          .on_loaded = [&lane] { lane.written = 0; },
                                          .on_unusable =
                                              [this, &lane](const std::string& why) {
                                                  lane.unusable = true;
                                                  while (!lane.parcels.empty()) reject_first(lane, why);
                                              }});
        lane.log->open();
        return lane;
    }

    std::optional<Records> take_turn(Lane& lane) {
        settle(lane);
        if (lane.parcels.empty() || !lane.log->admits_orders()) return std::nullopt;

        const region::State& state = lane.log->state();
        Records records;
        std::size_t weight = 0;
        for (const Parcel& parcel : lane.parcels) {
            weight += region::weight(parcel.order);
            if (weight > std::min(state.room(), most_batch_weight)) break;
            records.emplace_back(region::Place{parcel.order});
        }
        if (!records.empty()) {
            lane.full_since.reset();
        } else if (const Order& first = lane.parcels.front().order; state.is_open(first.id)) {
            // A copy of an open order needs no room, and must not be called rejected.
            records.emplace_back(region::Place{first});
        }
        lane.written = records.size();
        if (!records.empty()) return records;

        if (!lane.full_since) lane.full_since = io::Clock::now();
        if (io::Clock::now() - *lane.full_since >= full_region_patience) {
            if (state.finished(lane.parcels.front().order.id)) {
                lane.written = 1;
            } else {
                reject_first(lane, "the region has too many open orders");
            }
            lane.log->poke();
        }
        return std::nullopt;
    }

    /// The broker forgets an order once it is acknowledged, so it must be in the region's state first.
    void settle(Lane& lane) {
        const region::State& state = lane.log->state();
        auto parcel = lane.parcels.begin();
        for (; lane.written > 0; --lane.written) {
            const std::string& id = parcel->order.id;
            const bool placed = state.is_open(id) || state.finished(id);
            if (placed) channel_.ack(parcel->delivery.tag);
            parcel = placed ? lane.parcels.erase(parcel) : std::next(parcel);
        }
    }

    void reject_first(Lane& lane, const std::string& reason) {
        reject(lane.parcels.front().delivery, reason, lane.log->region().key);
        lane.parcels.pop_front();
    }

    void reject(const amqp::Delivery& delivery, const std::string& reason, const std::string& region = {}) {
        const std::optional<Sender> sender = Sender::of(delivery.body);
        const std::string id = sender ? sender->id : std::string();
        runtime_.output.emit(io::event("rejected").add("id", id).add("reason", reason));

        // Waiting for the line to be written lets a slow reader slow us down.
        const io::Callback acknowledge = [this, channel = channel_, tag = delivery.tag] {
            runtime_.output.when_written([channel = channel, tag]() mutable { channel.ack(tag); });
        };
        const auto tell_customer = [this, sender, reason, region, acknowledge](amqp::Confirm confirm) {
            if (confirm != amqp::Confirm::accepted) {
                return runtime_.connection.restart(intake_.dead_queue() + " took no message");
            }
            if (!sender || sender->customer.exchange == intake_.exchange) return acknowledge();
            const Answer answer{
                .kind = Answer::Kind::rejected, .id = sender->id, .region = region, .reason = reason};
            runtime_.postman.send(sender->customer, answer, acknowledge);
        };
        amqp::Properties properties = persistent_json();
        properties.headers.emplace("x-warren-reason", reason);
        channel_.publish(amqp::Route::to_queue(intake_.dead_queue()), properties, delivery.body,
                         tell_customer);
    }

    void sweep() {
        close_idle_lanes(idle_lane_life);
        sweep_.start(idle_lane_life, [this] { sweep(); });
    }

    void close_idle_lanes(io::Duration age) {
        std::erase_if(lanes_, [&](const auto& named) {
            const Lane& lane = named.second;
            return lane.parcels.empty() && io::Clock::now() - lane.used >= age;
        });
    }

    Runtime runtime_;
    Intake intake_;
    amqp::Channel channel_;
    std::map<std::string, Lane> lanes_;
    io::Timer sweep_;
};

}  // namespace

int route(const io::Arguments& arguments) {
    CommonOptions options;
    Intake intake;
    io::Flags flags({.usage = "courier-node route [flags]",
                     .purpose = "Passes each order to its region. Any number of routers share the work.",
                     .example = "courier-node route &"});
    intake.add_flags(flags);
    options.add_flags(flags);
    flags.parse(arguments);
    io::allow_closed_output();
    return Router(options, intake).run();
}

}  // namespace warren::courier
