#include "fixed_wire.h"

#include <fmt/core.h>

#include <array>

namespace lamport {

namespace amqp = warren::amqp;

namespace {

constexpr std::array<std::string_view, 3> fixed_types{"REQUEST", "REPLY", "RELEASE"};
/// Keeps every token below 2^53.
constexpr std::int64_t latest_fixed_time = std::int64_t{1} << 42U;

std::string exchange_of(std::uint32_t site) {
    return fmt::format("X{}", site);
}

std::string queue_of(std::uint32_t site) {
    return fmt::format("Q{}", site);
}

std::string body_of(const FixedMessage& message) {
    return fmt::format("{},{}", message.site, message.time);
}

}  // namespace

FixedMessage parse_fixed(const amqp::Delivery& delivery, FixedNumbers numbers) {
    const auto* type = std::find(fixed_types.begin(), fixed_types.end(), delivery.properties.type);
    if (type == fixed_types.end()) throw io::BadValue("unknown type " + io::quote(delivery.properties.type));
    const std::vector<std::string_view> parts = io::split(delivery.body, ',');
    if (parts.size() != 2) throw io::BadValue("it is not site,time");
    const auto site = static_cast<std::uint32_t>(io::parse_integer(io::trim(parts[0]), 1, numbers.sites));
    if (site == numbers.id) throw io::BadValue("it has our own number");
    return {static_cast<FixedMessage::Kind>(type - fixed_types.begin()), site,
            static_cast<std::uint64_t>(io::parse_integer(io::trim(parts[1]), 0, latest_fixed_time))};
}

std::string type_of(const FixedMessage& message) {
    return std::string(fixed_types.at(static_cast<std::size_t>(message.kind)));
}

FixedWire::FixedWire(io::Loop& loop, const amqp::BrokerOptions& broker, FixedNumbers numbers,
                     Handlers handlers)
    : numbers_(numbers),
      handlers_(std::move(handlers)),
      connection_(loop, broker, amqp::Connection::AtStart::give_up,
                  {[this] { declare(); }, handlers_.on_lost}, amqp::Connection::Logging::silent) {}

void FixedWire::declare() {
    using Life = amqp::QueueSpec::Life;
    const Life life = connection_.allows_transient_queues() ? Life::transient : Life::durable;
    queues_missing_ = numbers_.sites;
    for (std::uint32_t site = 1; site <= numbers_.sites; ++site) {
        connection_.ensure_queue({queue_of(site), life}, [this](const amqp::QueueInfo&) {
            if (--queues_missing_ == 0) listen();
        });
    }
}

void FixedWire::listen() {
    channel_ = connection_.open_channel([this](const amqp::ChannelError& error) {
        if (error.has_exclusive_consumer()) {
            throw io::Failure(io::ExitCode::try_again,
                              fmt::format("site {} is running already", numbers_.id));
        }
        if (error.code == amqp::ChannelError::Code::access_refused) return connection_.fail(error);
        throw io::Failure(io::ExitCode::unreachable, "the broker closed our channel: " + error.text);
    });
    for (std::uint32_t site = 1; site <= numbers_.sites; ++site) {
        channel_.declare_exchange(
            {exchange_of(site), amqp::ExchangeSpec::Type::fanout, amqp::ExchangeSpec::Life::transient});
    }
    for (std::uint32_t site = 1; site <= numbers_.sites; ++site) {
        if (site == numbers_.id) continue;
        channel_.bind(queue_of(numbers_.id), exchange_of(site), "");
        channel_.bind(queue_of(site), exchange_of(numbers_.id), "");
    }
    channel_.consume({.queue = queue_of(numbers_.id),
                      .acks = amqp::Consumer::Acks::none,
                      .access = amqp::Consumer::Access::exclusive,
                      .on_delivery = [this](const amqp::Delivery& delivery) { on_delivery(delivery); },
                      .on_started = handlers_.on_ready});
}

void FixedWire::on_delivery(const amqp::Delivery& delivery) {
    FixedMessage message{};
    try {
        message = parse_fixed(delivery, numbers_);
    } catch (const io::BadValue& error) {
        return io::warn(fmt::format("ignoring the message {}: {}", io::quote(delivery.body), error.what()));
    }
    const std::string& reply_to = delivery.properties.reply_to;
    handlers_.on_message(message, reply_to.empty() ? queue_of(message.site) : reply_to);
}

void FixedWire::broadcast(const FixedMessage& message) {
    amqp::Properties properties{.type = type_of(message)};
    if (message.kind == FixedMessage::Kind::request) properties.reply_to = queue_of(numbers_.id);
    channel_.publish({exchange_of(numbers_.id), ""}, properties, body_of(message));
}

void FixedWire::reply(const FixedMessage& message, const std::string& queue) {
    channel_.publish({"", queue}, {.type = type_of(message)}, body_of(message));
}

}  // namespace lamport
