// `order`: places orders as they are read, and prints their answers as they come. An order leaves only
// once our queue is bound to the exchange that it names, or its answer could be dropped. After a lost
// connection the unconfirmed ones leave again, and the region takes a repeat as one order.
#include <fmt/core.h>

#include <deque>
#include <set>
#include <unordered_map>

#include "common/order_queues.h"
#include "common/subcommands.h"
#include "customer/answer_queue.h"
#include "customer/awaited_orders.h"
#include "warren/algo/region/state.h"
#include "warren/amqp/watchdog.h"
#include "warren/io/base/bytes.h"
#include "warren/io/lines/input.h"

namespace warren::courier {
namespace {

constexpr std::size_t most_unconfirmed = 512;
constexpr std::size_t most_unanswered = 4096;
// With that many orders open and no answer for this long, the input that waits is worth a word.
constexpr io::Duration silent_pause = std::chrono::seconds(10);

struct OrderOptions {
    enum class Until { assigned, delivered };

    CommonOptions common;
    OrderQueues queues;
    io::InputOptions input;
    std::string client;
    bool detach = false;
    Until until = Until::assigned;
    std::optional<io::Duration> wait;
};

class Orderer {
public:
    explicit Orderer(const OrderOptions& options)
        : options_(options),
          runtime_(options.common, amqp::Connection::AtStart::give_up),
          answer_queue_(runtime_, options.client, runtime_.output),
          input_(runtime_.loop, &runtime_.output, options.input,
                 {.on_record = [this](const io::Record& record) { accept(record); },
                  .on_end =
                      [this] {
                          input_ended_ = true;
                          advance();
                      }}),
          deadline_(runtime_.loop) {
        runtime_.on_signal = [this](int number) { stop(io::status_of_signal(number)); };
    }

    int run() {
        if (options_.wait) deadline_.start(*options_.wait, [this] { time_out(); });
        try {
            return runtime_.run([this] { open(); });
        } catch (const io::Failure& failure) {
            if (failure.code() != io::ExitCode::closed_pipe || !options_.client.empty()) throw;
            // Our queue should not stay behind.
            stopped_ = true;
            input_.pause();
            answer_queue_.abandon(io::status_of(failure.code()));
            runtime_.loop.run();
            throw;
        }
    }

private:
    void open() {
        is_open_ = false;
        regions_unchecked_ = 0;
        options_.queues.declare(runtime_, [this](const amqp::QueueInfo& routers) {
            unrouted_ = routers.consumers == 0 && !connected_before_;
            connected_before_ = true;
            const AnswerQueue::Reader reader = [this](const Answer* answer, const std::string& exchange) {
                if (answer) receive(*answer, exchange);
            };
            answer_queue_.open(options_.detach ? nullptr : reader,
                               [this](const amqp::QueueInfo&) { bind_again(bound_.begin()); });
        });
    }

    /// Orders that were on their way when the connection broke leave again only once they can be answered.
    void bind_again(std::map<std::string, bool>::iterator next) {
        if (next != bound_.end()) {
            return answer_queue_.listen_to(next->first, [this, next] {
                next->second = true;
                bind_again(std::next(next));
            });
        }
        is_open_ = true;
        publisher_.open();
        advance();
    }

    void accept(const io::Record& record) {
        Request request = Request::from_input(record);
        Order& order = request.order;
        check_exchange(order.customer.exchange);
        if (order.customer.exchange.empty()) order.customer = answer_queue_.address();
        const auto id = order.id.empty() ? AwaitedOrders::Id::generated : AwaitedOrders::Id::given;
        if (order.id.empty()) {
            order.id = io::random_hex(12);
        } else if (is_repeat(request)) {
            return;
        }
        order.customer.wants_delivery = options_.until == OrderOptions::Until::delivered;
        if (!options_.detach) awaited_.add(request, id);
        unsent_.push_back(std::move(request));
        advance();
    }

    /// No answer could come through these.
    void check_exchange(const std::string& exchange) const {
        if (exchange == options_.queues.exchange)
            throw io::BadValue("\"nomeExchange\" names the exchange of all orders");
        // The broker strips line breaks from a name when it declares it, but not when it routes.
        if (exchange.find_first_of("\r\n") != std::string::npos)
            throw io::BadValue("\"nomeExchange\" has a line break in it");
    }

    bool is_repeat(const Request& request) {
        using algo::region::digest;
        const Order& order = request.order;
        const std::uint64_t content = digest(order.from + '\0' + order.to);
        const std::string name = request.region.key + '\0' + order.id;
        if (contents_.try_emplace(digest(name), content).first->second != content)
            throw io::BadValue("an earlier order has the id " + io::quote(order.id) + " and other addresses");
        return !contents_.try_emplace(digest(name + '\0' + order.customer.exchange), content).second;
    }

    void advance() {
        if (stopped_) return;
        while (is_open_ && runtime_.connection.is_open() && !unsent_.empty() &&
               is_bound(unsent_.front().order.customer.exchange)) {
            publish(unsent_.front());
            unsent_.pop_front();
        }
        const std::size_t in_flight = unsent_.size() + publisher_.messages();
        in_flight >= most_unconfirmed || awaited_.size() >= most_unanswered ? input_.pause()
                                                                            : input_.resume();
        if (awaited_.size() >= most_unanswered && !has_warned_of_pause_) {
            paused_.start(silent_pause, [this] {
                if (awaited_.size() < most_unanswered || std::exchange(has_warned_of_pause_, true)) return;
                io::warn(fmt::format(
                    "{} orders are unanswered, so no more are read for now; --detach has no such limit",
                    awaited_.size()));
            });
        }
        if (!input_ended_ || in_flight > 0 || !awaited_.empty() || regions_unchecked_ > 0) return;
        const io::ExitCode verdict = awaited_.has_bad_news() ? io::ExitCode::said_no : io::ExitCode::ok;
        stop(io::status_of(input_.saw_bad_records() ? io::ExitCode::bad_input : verdict));
    }

    bool is_bound(const std::string& exchange) {
        const auto [state, added] = bound_.try_emplace(exchange, false);
        if (added) {
            answer_queue_.listen_to(exchange, [this, exchange] {
                bound_[exchange] = true;
                advance();
            });
        }
        return state->second;
    }

    void publish(const Request& request) {
        if (std::exchange(unrouted_, false))
            io::warn("no router is running, so orders wait; start courier-node route");
        check_for_couriers(request.region);
        const amqp::Route route{options_.queues.exchange, "", amqp::Route::IfUnroutable::give_back};
        send(request.order.id, {route, persistent_json(), request.to_wire()});
    }

    void send(const std::string& id, amqp::Outgoing order) {
        publisher_.publish(std::move(order),
                           [this, id](amqp::Publisher::Result result, amqp::Outgoing& sent) {
                               if (result != amqp::Publisher::Result::confirmed) {
                                   // The next connection declares the routers' queue again.
                                   runtime_.connection.restart("the broker took no order");
                                   return send(id, std::move(sent));
                               }
                               if (options_.detach)
                                   runtime_.output.emit(io::event("submitted").add("id", id));
                               advance();
                           });
    }

    void check_for_couriers(const Region& region) {
        constexpr std::size_t most_checked = 256;
        if (regions_.size() >= most_checked || !regions_.insert(region.key).second) return;
        ++regions_unchecked_;
        const auto checked = [this] {
            --regions_unchecked_;
            advance();
        };
        runtime_.connection.find_queue(
            region.couriers_queue(),
            [checked, region](const amqp::QueueInfo* couriers) {
                if (!couriers || couriers->consumers == 0) {
                    io::warn("region " + io::quote(region.name) +
                             " has no courier, so its orders wait; is it a typo?");
                }
                checked();
            },
            // It only serves a warning, so a node that is down must not hold the orders up.
            [checked](const amqp::ChannelError&) { checked(); });
    }

    void receive(const Answer& answer, const std::string& exchange) {
        for (const Answer& shown : awaited_.receive(answer, exchange)) runtime_.output.emit(shown.line());
        advance();
    }

    void time_out() {
        const std::size_t unplaced = unsent_.size() + publisher_.messages();
        std::string message = "gave up after " + io::format_duration(*options_.wait);
        if (!awaited_.empty()) {
            message += fmt::format(": still waiting for {} order(s), such as {}; those that were placed stay",
                                   awaited_.size(), io::quote(awaited_.some_id()));
        }
        if (unplaced > 0) message += fmt::format("; the broker has not confirmed {} order(s)", unplaced);
        if (!runtime_.connection.is_open()) message += "; " + amqp::out_of_reach(runtime_.connection);
        if (!input_ended_) message += "; the input was not read to its end";
        io::warn(message);
        stop(io::status_of(io::ExitCode::try_again));
        deadline_.start(amqp::longest_late_goodbye, [this] { runtime_.loop.stop(io::ExitCode::try_again); });
    }

    void stop(int status) {
        stopped_ = true;
        input_.pause();
        deadline_.cancel();
        answer_queue_.close(status);
    }

    const OrderOptions& options_;
    Runtime runtime_;
    AnswerQueue answer_queue_;
    io::Input input_;
    io::Timer deadline_;
    io::Timer paused_{runtime_.loop};
    amqp::Publisher publisher_{runtime_.loop, runtime_.connection};

    std::deque<Request> unsent_;
    AwaitedOrders awaited_{options_.client.empty() ? AwaitedOrders::Strays::drop
                                                   : AwaitedOrders::Strays::show};
    /// Digests: of each given id, alone and with its exchange, and of its addresses.
    std::unordered_map<std::uint64_t, std::uint64_t> contents_;
    /// Whether each exchange's binding is confirmed.
    std::map<std::string, bool> bound_;
    std::set<std::string> regions_;
    std::size_t regions_unchecked_ = 0;

    bool is_open_ = false;
    bool connected_before_ = false;
    bool unrouted_ = false;
    bool input_ended_ = false;
    bool stopped_ = false;
    bool has_warned_of_pause_ = false;
};

}  // namespace

int order(const io::Arguments& arguments) {
    OrderOptions options;
    io::Flags flags(
        {.usage = "courier-node order [flags] [FILE...]",
         .purpose = "Places orders (keys: id, from, to, region), and prints who takes each.",
         .example = R"(echo '{"from":"Rua A","to":"Rua B","region":"Lisboa"}' | courier-node order)"});
    flags.operands(options.input.files);
    flags.add("--until EVENT", "wait until each is assigned (the default) or delivered",
              [&](const std::string& event) {
                  if (event != "assigned" && event != "delivered")
                      throw io::BadValue("it must be assigned or delivered");
                  options.until =
                      event == "assigned" ? OrderOptions::Until::assigned : OrderOptions::Until::delivered;
              });
    flags.add("--wait D", "give up after this long, with status 75; the orders stay", options.wait);
    add_name_flag(flags, "--client NAME", "keep the answers under this name until they are read",
                  options.client);
    flags.add("--detach", "only place the orders; collect prints the answers", options.detach);
    options.queues.add_flags(flags);
    flags.add_max_record(options.input.max_record);
    options.common.add_flags(flags);
    flags.parse(arguments);
    if (options.detach && options.client.empty())
        io::throw_usage("--detach needs --client NAME, to collect by");
    return Orderer(options).run();
}

}  // namespace warren::courier
