// The values that cross an AMQP channel.
#pragma once

#include <compare>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <variant>

namespace warren::amqp {

/// The longest queue or exchange name, routing key or property.
inline constexpr std::size_t max_name_bytes = 255;

/// Headers and arguments. Received values of other types (lists, tables) are left out.
using Field = std::variant<bool, std::int64_t, std::string>;
using Table = std::map<std::string, Field, std::less<>>;

/// The field under `key`, if it has the type T.
template <typename T>
std::optional<T> field(const Table& table, std::string_view key) {
    const auto found = table.find(key);
    const T* value = found == table.end() ? nullptr : std::get_if<T>(&found->second);
    return value ? std::optional(*value) : std::nullopt;
}

struct BrokerVersion {
    int major = 0;
    int minor = 0;

    auto operator<=>(const BrokerVersion&) const = default;
};

enum class Persistence { transient, persistent };

/// An empty string is an absent property.
struct Properties {
    Persistence persistence = Persistence::transient;
    std::string content_type;
    std::string correlation_id;
    std::string reply_to;
    std::string message_id;
    std::string type;
    std::string expiration;
    Table headers;
};

struct Route {
    /// What the broker does with a message that reaches no queue.
    enum class IfUnroutable { drop, give_back };

    static Route to_queue(std::string queue) { return {"", std::move(queue), IfUnroutable::give_back}; }

    std::string exchange;
    std::string key;
    IfUnroutable if_unroutable = IfUnroutable::drop;
};

enum class Confirm {
    accepted,
    unroutable,  ///< only with IfUnroutable::give_back
    refused,     ///< basic.nack
};

/// Valid only on the channel that it came from.
enum class DeliveryTag : std::uint64_t {};

struct Delivery {
    DeliveryTag tag{};
    bool redelivered = false;
    std::string exchange;
    std::string key;
    Properties properties;
    std::string body;
};

enum class QueueType { broker_default, classic, quorum, stream };

struct QueueSpec {
    enum class Life {
        durable,
        exclusive,    ///< goes with this connection
        auto_delete,  ///< not durable; goes with its last consumer
        transient,    ///< not durable; goes with the broker
    };

    std::string name;
    Life life = Life::durable;
    QueueType type = QueueType::broker_default;
    Table arguments;
};

struct QueueInfo {
    std::string name;
    std::uint32_t messages = 0;
    std::uint32_t consumers = 0;
};

struct ExchangeSpec {
    enum class Type { fanout, direct, topic };
    enum class Life { durable, transient, auto_delete };

    std::string name;
    Type type = Type::fanout;
    Life life = Life::durable;
};

}  // namespace warren::amqp
