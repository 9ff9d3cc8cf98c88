// Where the broker is, and the flags that every tool has for it.
#pragma once

#include <string>
#include <vector>

#include "warren/amqp/message.h"
#include "warren/io/base/clock.h"
#include "warren/io/net/address.h"
#include "warren/io/net/tls.h"

namespace warren::io {
class Flags;
}

namespace warren::amqp {

struct Endpoint {
    enum class Security { plain, tls };
    /// Whether the URL has a user.
    enum class Login { named, unnamed };

    io::Address address;
    Security security;
    Login login;
    std::string user;
    std::string password;
    std::string vhost;
};

/// Comma-separated URLs. Throws Failure (usage), whose message never holds a password.
std::vector<Endpoint> parse_urls(std::string_view urls);
[[nodiscard]] bool any_uses_tls(const std::vector<Endpoint>& endpoints);

/// WARREN_QUEUE_TYPE. Throws BadValue.
QueueType queue_type_from_environment();

/// As io::check_name, for what becomes part of a name on the broker.
void check_name(std::string_view what, std::string_view name, std::size_t max_bytes);

/// A healthy broker may take this long to answer, so no time limit gives up on it sooner.
inline constexpr io::Duration shortest_broker_wait = std::chrono::milliseconds(1500);
/// What the broker gets for the goodbye, once a time limit has run out.
inline constexpr io::Duration longest_late_goodbye = std::chrono::milliseconds(500);

struct BrokerOptions {
    /// --url, --url-file, --connect-timeout, --heartbeat, --queue-type and the TLS files.
    /// Also reads WARREN_QUEUE_TYPE.
    void add_flags(io::Flags& flags);
    /// From the first source that warren(7) lists. Throws Failure (usage) if there is none.
    [[nodiscard]] std::string urls() const;
    /// The same, parsed and checked against the TLS files.
    [[nodiscard]] std::vector<Endpoint> endpoints() const;

    /// For a flag such as --wait, which covers connecting too. 0 states no time, and changes nothing.
    void connect_within(io::Duration limit);

    std::string url;
    std::string url_file;
    io::TlsFiles tls;
    io::Duration connect_timeout = std::chrono::seconds(5);
    /// A broker that is silent for two of these is given up.
    io::Duration heartbeat = std::chrono::seconds(10);
    /// For the durable queues that a tool makes.
    QueueType queue_type = QueueType::broker_default;
    /// `brief` saves three round trips, for a tool that needs few channels. Its first calls travel with the
    /// login, so they must bear repeating at the next URL, and it does not wait for the broker's goodbye.
    enum class Stay { lasting, brief } stay = Stay::lasting;
};

}  // namespace warren::amqp
