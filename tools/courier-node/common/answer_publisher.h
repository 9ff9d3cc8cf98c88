// Sends answers to customers' exchanges. A publish to a missing exchange closes its channel, so
// each exchange has a publisher to itself, and one that is gone costs the others nothing.
#pragma once

#include <map>

#include "common/messages.h"
#include "warren/amqp/publisher.h"

namespace warren::courier {

amqp::Properties persistent_json();

class AnswerPublisher {
public:
    AnswerPublisher(io::Loop& loop, amqp::Connection& connection)
        : loop_(loop), connection_(connection), sweep_(loop, [this] { close_idle(); }) {}

    /// `done` comes when the broker has the answer, or when there is nobody to take it.
    void send(const Customer& customer, const Answer& answer, io::Callback done);
    /// The connection was lost, and with it all that was on its way.
    void reset() { publishers_.clear(); }

private:
    void close_idle();

    io::Loop& loop_;
    amqp::Connection& connection_;
    std::map<std::string, amqp::Publisher> publishers_;
    io::Deferred sweep_;
    bool has_warned_ = false;
};

}  // namespace warren::courier
