// Sends answers to customers' exchanges. A publish to a missing exchange closes its channel, so
// each exchange has a publisher to itself, and one that is gone costs the others nothing.
//
// An answer that the broker refuses is stored in a queue, from which the routers try it again (see
// router/unsent_answers.h). So it outlives us, and our work for other customers goes on.
#pragma once

#include <map>

#include "common/messages.h"
#include "warren/amqp/publisher.h"

namespace warren::courier {

amqp::Properties persistent_json();

/// Among the routers' names, since its answers hold keys that other couriers must not read.
inline constexpr const char* unsent_queue = "warren.orders.unsent";
inline constexpr const char* unsent_exchange_header = "x-warren-exchange";
inline constexpr const char* unsent_key_header = "x-warren-routing-key";

class AnswerPublisher {
public:
    /// After a refusal, an exchange gets no answer for this long.
    static constexpr io::Duration pause = std::chrono::seconds(1);

    AnswerPublisher(io::Loop& loop, amqp::Connection& connection)
        : loop_(loop), connection_(connection), sweep_(loop, [this] { close_idle(); }), retry_(loop) {}

    /// `done` comes when the broker has the answer, or when there is nobody to take it.
    void send(const Customer& customer, const Answer& answer, io::Callback done);
    [[nodiscard]] bool is_paused(const std::string& exchange) const;
    /// The connection was lost, and with it all that was on its way.
    void reset();

private:
    struct Exchange {
        Exchange(io::Loop& loop, amqp::Connection& connection)
            : publisher(loop, connection, amqp::Publisher::Destination::foreign) {}

        amqp::Publisher publisher;
        std::optional<io::Instant> refused_at;
        std::string why_refused = "the broker refuses it (is a queue there full, or its node down?)";
    };
    struct Unsent {
        Customer customer;
        Answer answer;
        io::Callback done;
    };

    void store(Unsent unsent);
    void hold(Unsent unsent);
    void close_idle();

    io::Loop& loop_;
    amqp::Connection& connection_;
    std::map<std::string, Exchange> exchanges_;
    io::Deferred sweep_;
    std::optional<amqp::Publisher> storage_;
    /// Neither sent nor stored. Their senders wait, which bounds them.
    std::vector<Unsent> held_;
    io::Timer retry_;
    bool has_warned_ = false;
};

}  // namespace warren::courier
