#include "warren/amqp/connection.h"

#include <fmt/core.h>

#include <utility>

#include "warren/amqp/transport.h"
#include "warren/io/base/debug.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/io/loop/retry.h"
#include "warren/io/net/dial.h"

namespace warren::amqp {
namespace {

using namespace std::chrono_literals;

// Short enough that a lock holder is back within its lease after the broker's restart.
constexpr io::Duration first_retry = 50ms;
constexpr io::Duration longest_retry = 2s;
// A transport that ends sooner belongs to the same trouble as the one before it.
constexpr io::Duration steady_after = 5s;
constexpr io::Duration passing_trouble = 5s;
// A broker nearby answers by then, and so has no cause to log an abrupt end.
constexpr io::Duration brief_goodbye = 2ms;

}  // namespace

struct Connection::State {
    State(io::Loop& own_loop, const BrokerOptions& own_options, AtStart start, Handlers own_handlers,
          Logging own_logging)
        : loop(own_loop),
          options(own_options),
          at_start(start),
          handlers(std::move(own_handlers)),
          logging(own_logging) {
        if (any_uses_tls(endpoints)) tls = io::TlsContext::client(options.tls);
        attempt();
    }

    void attempt() {
        const Endpoint& endpoint = endpoints[current];
        const bool shares_timeout = !opened_at && at_start == AtStart::give_up;
        const io::Duration timeout = options.connect_timeout / (shares_timeout ? std::ssize(endpoints) : 1);
        timer.start(timeout, [this, timeout] {
            dial.reset();
            on_end({TransportError::Kind::passing, "no answer within " + io::format_duration(timeout)});
        });
        dial.emplace(
            loop, endpoint.address, timeout,
            endpoint.security == Endpoint::Security::tls ? tls : std::nullopt,
            [this](std::unique_ptr<io::Stream> stream) { log_in(std::move(stream)); },
            [this](const io::NetError& error) { on_end(TransportError::from(error)); });
    }

    void log_in(std::unique_ptr<io::Stream> stream) {
        drop_socket();
        if (!transport)
            transport = std::make_shared<Transport>(
                loop, options.heartbeat,
                Transport::Events{.on_open = handlers.on_open,
                                  .on_logged_in = [this] { on_logged_in(); },
                                  .on_end = [this](const TransportError& error) { on_end(error); },
                                  .on_blocked = [this](const std::string& reason) { on_blocked(reason); }});
        const bool hurries = options.stay == BrokerOptions::Stay::brief && at_start == AtStart::give_up &&
                             !opened_at && !transport->is_ahead();
        transport->attach(std::move(stream), endpoints[current],
                          hurries ? Transport::Login::pipelined : Transport::Login::stepwise);
    }

    void on_logged_in() {
        timer.cancel();
        dial.reset();
        io::debug("logged in to RabbitMQ {}.{} at {}, virtual host {}", transport->version().major,
                  transport->version().minor, address(), io::quote(endpoints[current].vhost));
        failures.clear();
        opened_at = io::Clock::now();
        was_open = true;
    }

    void on_blocked(const std::string& reason) {
        say(fmt::format("the broker at {} blocks publishers: {}; waiting until its alarm clears", address(),
                        reason));
    }

    void on_end(const TransportError& error) {
        if (goodbye_done) {
            drop_transport();
            return std::exchange(goodbye_done, nullptr)();
        }
        io::debug("no connection with {}: {}", address(), error.why);
        drop_socket();
        if (error.kind == TransportError::Kind::passing && dial && dial->try_another()) return;
        timer.cancel();
        retry.cancel();
        dial.reset();
        if (error.kind == TransportError::Kind::wrong_guess) return timer.start(0s, [this] { attempt(); });
        if (std::exchange(was_open, false)) return on_lost(error.why);

        failures.push_back(fmt::format("{}: {}", address(), error.why));
        if (error.kind == TransportError::Kind::credentials) {
            give_up({io::ExitCode::refused, "cannot log in to the broker at " + failures.back()});
        }
        misconfigured =
            (failures.size() == 1 || misconfigured) && error.kind == TransportError::Kind::configuration;
        current = (current + 1) % endpoints.size();
        if (failures.size() < endpoints.size()) return timer.start(0s, [this] { attempt(); });

        std::string message = "cannot reach the broker at ";
        for (const std::string& failure : failures)
            message += (&failure == &failures.front() ? "" : "; nor at ") + failure;
        failures.clear();
        if (!opened_at && (at_start == AtStart::give_up || misconfigured)) {
            give_up({io::ExitCode::unreachable,
                     misconfigured ? message : message + "; check the URL, and that it runs"});
        }
        message += "; trying again until it answers";
        if (trouble.empty()) {
            troubled_since = io::Clock::now();
            say(trouble = message);
        }
        name_lasting(message);
        retry.schedule([this] { attempt(); });
    }

    [[nodiscard]] bool is_ahead() const { return transport && transport->is_ahead(); }

    [[noreturn]] void give_up(const io::Failure& failure) {
        const bool had_opened = is_ahead();
        drop_transport();
        if (had_opened && handlers.on_lost) timer.start(0s, handlers.on_lost);
        throw failure;
    }

    void on_lost(const std::string& why) {
        if (io::Clock::now() - *opened_at > steady_after) {
            retry.reset();
            trouble.clear();
        }
        if (trouble.empty()) {
            troubled_since = io::Clock::now();
            named.clear();
        }
        const std::string message =
            fmt::format("lost the broker at {}: {}; connecting again", address(), why);
        // The same trouble at the next node of a cluster is no news.
        if (std::exchange(trouble, why) != why) say(message);
        if (logging == Logging::lasting_trouble) name_lasting(message);
        current = (current + 1) % endpoints.size();
        retry.schedule([this] { attempt(); });
        if (handlers.on_lost) handlers.on_lost();
    }

    /// What was sent ahead of a login is kept for the next.
    void drop_socket() {
        if (is_ahead()) return transport->detach();
        if (transport) std::exchange(transport, nullptr)->shut();
    }

    void drop_transport() {
        paused_declarations.clear();
        timer.cancel();
        retry.cancel();
        dial.reset();
        if (transport) std::exchange(transport, nullptr)->shut();
    }

    void say(const std::string& message) {
        if (logging == Logging::standard_error) io::warn(named = message);
    }

    /// What keeps an outage going may not be what began it.
    void name_lasting(const std::string& message) {
        if (logging == Logging::silent || io::Clock::now() - troubled_since < passing_trouble) return;
        if (std::exchange(named, message) != message) io::warn(message);
    }
    [[nodiscard]] std::string address() const { return endpoints[current].address.text(); }

    io::Loop& loop;
    BrokerOptions options;
    AtStart at_start;
    Handlers handlers;
    Logging logging;
    std::vector<Endpoint> endpoints = options.endpoints();
    std::optional<io::TlsContext> tls;
    std::size_t current = 0;
    io::Timer timer{loop};
    io::Retry retry{loop, first_retry, longest_retry};
    std::optional<io::Dial> dial;
    std::shared_ptr<Transport> transport;
    bool was_open = false;
    /// When a transport last opened.
    std::optional<io::Instant> opened_at;
    /// Of this round through the URLs, and whether waiting would mend none of them.
    std::vector<std::string> failures;
    bool misconfigured = false;
    /// The cause of an outage that we last named.
    std::string trouble;
    io::Instant troubled_since;
    /// The latest warning of this outage.
    std::string named;
    io::Callback goodbye_done;
    /// Each `ensure_queue` holds a copy until it is answered.
    std::shared_ptr<bool> declarations = std::make_shared<bool>();
    io::Timer declarations_timer{loop};
    std::vector<io::Callback> paused_declarations;
    io::Timer pause_timer{loop};
};

Connection::Connection(io::Loop& loop, const BrokerOptions& options, AtStart at_start, Handlers handlers,
                       Logging logging)
    : state_(std::make_unique<State>(loop, options, at_start, std::move(handlers), logging)) {}

Connection::~Connection() {
    state_->drop_transport();
}

bool Connection::is_open() const {
    return state_->transport && state_->transport->is_open();
}

std::optional<std::string> Connection::alarm() const {
    return is_open() ? state_->transport->alarm() : std::nullopt;
}

std::uint64_t Connection::messages_received() const {
    return is_open() ? state_->transport->messages_received() : 0;
}

// 30 ms after a quorum queue's deletion, RabbitMQ 3.10 subscribes its consumers to any new queue of that
// name, instead of cancelling them. They then take messages for ever, which never reach their clients.
io::Duration Connection::pause_after_deletion() const {
    return version() < BrokerVersion{4, 0} ? 300ms : 0ms;
}

BrokerVersion Connection::version() const {
    return state_->transport ? state_->transport->version() : BrokerVersion();
}

io::Duration Connection::round_trip() const {
    return is_open() ? state_->transport->round_trip() : io::Duration();
}

const io::Address& Connection::address() const {
    return state_->endpoints[state_->current].address;
}

const std::string& Connection::vhost() const {
    return state_->endpoints[state_->current].vhost;
}

bool Connection::has_several_nodes() const {
    return state_->endpoints.size() > 1;
}

const std::string& Connection::why_lost() const {
    return state_->trouble;
}

Channel Connection::open_channel(OnChannelError closed) {
    if (!closed) closed = [this](const ChannelError& error) { fail(error); };
    return state_->transport ? state_->transport->open_channel(std::move(closed)) : Channel();
}

void Connection::fail(const ChannelError& error) {
    if (error.code == ChannelError::Code::access_refused) {
        throw io::Failure(
            io::ExitCode::refused,
            fmt::format("the broker refuses: {}; warren-rabbitmq(7) lists the permissions needed",
                        error.text));
    }
    restart(error.text + (error.is_node_down()
                              ? "; if its node is down, start that node (only a quorum queue outlives it)"
                              : ""));
}

void Connection::find_queue(const std::string& name, std::function<void(const QueueInfo*)> done,
                            OnChannelError failed) {
    Channel probe = open_channel([this, done, failed = std::move(failed)](const ChannelError& error) {
        if (error.is_missing_queue()) return done(nullptr);
        failed ? failed(error) : fail(error);
    });
    probe.inspect_queue(name, [probe, done = std::move(done)](const QueueInfo& queue) mutable {
        probe.close();
        done(&queue);
    });
}

void Connection::ensure_queue(const QueueSpec& spec, Channel::OnQueue done, OnChannelError failed) {
    if (!done) done = [](const QueueInfo&) {};
    if (!failed) failed = [this](const ChannelError& error) { fail(error); };
    if (spec.type != QueueType::quorum || pause_after_deletion() == 0ms)
        return declare_or_find(spec, std::move(done), failed);
    const auto declare = [=, this, counted = state_->declarations] { declare_or_find(spec, done, failed); };
    const auto on_answer = [this, declare](const QueueInfo* queue) {
        if (queue != nullptr) return declare();
        state_->paused_declarations.emplace_back(declare);
        state_->pause_timer.start(pause_after_deletion(), [this] {
            for (const io::Callback& each : std::exchange(state_->paused_declarations, {})) each();
        });
    };
    find_queue(spec.name, on_answer, [declare](const ChannelError&) { declare(); });
}

void Connection::declare_or_find(const QueueSpec& spec, Channel::OnQueue done, const OnChannelError& failed) {
    // Declaring first keeps "not found" out of the broker's log, and is one step in the usual case.
    Channel maker = open_channel([this, name = spec.name, done, failed](const ChannelError& error) {
        if (error.is_stream_instead()) {
            throw io::Failure(io::ExitCode::unreachable,
                              fmt::format("{} is a stream, which cannot serve as a queue; use another name",
                                          io::quote(name)));
        }
        if (error.code != ChannelError::Code::precondition_failed &&
            error.code != ChannelError::Code::access_refused) {
            return failed(error);
        }
        find_queue(name, [done, failed, error](const QueueInfo* queue) {
            queue != nullptr ? done(*queue) : failed(error);
        });
    });
    maker.declare_queue(spec, [maker, done = std::move(done),
                               counted = state_->declarations](const QueueInfo& queue) mutable {
        maker.close();
        done(queue);
    });
}

void Connection::after_declarations(const io::Callback& done) {
    if (state_->declarations.use_count() == 1) return done();
    state_->declarations_timer.start(2ms, [this, done] { after_declarations(done); });
}

void Connection::restart(const std::string& why) {
    if (is_open() && !state_->is_ahead()) state_->on_end({TransportError::Kind::passing, why});
}

void Connection::close(io::Callback done, io::Duration timeout) {
    state_->paused_declarations.clear();
    state_->goodbye_done = done ? std::move(done) : io::Callback([] {});
    if (is_open() && !is_blocked() && !state_->is_ahead()) {
        state_->transport->say_goodbye();
        if (state_->options.stay == BrokerOptions::Stay::brief) timeout = std::min(timeout, brief_goodbye);
    } else {
        state_->drop_transport();
        timeout = 0s;
    }
    state_->timer.start(timeout, [this] { state_->on_end({TransportError::Kind::passing, "closed"}); });
}

}  // namespace warren::amqp
