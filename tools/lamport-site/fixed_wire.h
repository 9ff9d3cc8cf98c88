// The exchanges, queues and messages of sites with fixed numbers.
#pragma once

#include "fixed_site.h"
#include "warren/algo/lock/lamport_mutex.h"

namespace lamport {

using FixedMessage = warren::algo::LamportMutex::Message;

/// Throws BadValue.
FixedMessage parse_fixed(const warren::amqp::Delivery& delivery, FixedNumbers numbers);
std::string type_of(const FixedMessage& message);

class FixedWire {
public:
    struct Handlers {
        /// Every site's queue exists and gets our messages, whether or not the site runs yet.
        io::Callback on_ready;
        std::function<void(const FixedMessage&, const std::string& reply_to)> on_message;
        io::Callback on_lost;
    };

    FixedWire(io::Loop& loop, const warren::amqp::BrokerOptions& broker, FixedNumbers numbers,
              Handlers handlers);

    void broadcast(const FixedMessage& message);
    void reply(const FixedMessage& message, const std::string& queue);
    [[nodiscard]] const std::string& why_lost() const { return connection_.why_lost(); }
    void close(io::Callback done) { connection_.close(std::move(done)); }

private:
    void declare();
    void listen();
    void on_delivery(const warren::amqp::Delivery& delivery);

    FixedNumbers numbers_;
    Handlers handlers_;
    std::uint32_t queues_missing_ = 0;
    warren::amqp::Channel channel_;
    warren::amqp::Connection connection_;
};

}  // namespace lamport
