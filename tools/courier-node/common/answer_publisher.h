// Sends answers to customers' exchanges. A publish to a missing exchange closes its channel, so
// each exchange has a channel to itself, and one that is gone costs the others nothing.
#pragma once

#include <map>
#include <vector>

#include "common/messages.h"
#include "warren/amqp/connection.h"

namespace warren::courier {

amqp::Properties persistent_json();

class AnswerPublisher {
public:
    AnswerPublisher(io::Loop& loop, amqp::Connection& connection) : connection_(connection), pause_(loop) {}

    /// `done` comes when the broker has the answer, or when there is nobody to take it.
    void send(const Customer& customer, const Answer& answer, io::Callback done);
    /// The connection was lost, and with it all that was on its way.
    void reset() {
        boxes_.clear();
        refused_.clear();
    }

private:
    struct Letter {
        std::string routing_key;
        std::string body;
        io::Callback done;
        bool second_try = false;
        int refusals = 0;
    };
    struct Box {
        amqp::Channel channel;
        std::map<std::uint64_t, Letter> unconfirmed;
    };

    void post(const std::string& exchange, Letter letter);
    void retry(const std::string& exchange, Letter letter);
    void retry_later(const std::string& exchange, Letter letter);
    void close_idle_boxes();

    amqp::Connection& connection_;
    std::map<std::string, Box> boxes_;
    std::map<std::string, std::vector<Letter>> refused_;
    io::Timer pause_;
    bool warned_of_refusal_ = false;
    std::uint64_t next_number_ = 0;
};

}  // namespace warren::courier
