// Tries the answers that the broker has refused again. One that it still refuses goes to the end of
// their queue, so that no customer's answers hold up another's.
#pragma once

#include "common/runtime.h"

namespace warren::courier {

class UnsentAnswers {
public:
    explicit UnsentAnswers(Runtime& runtime)
        : runtime_(runtime), pause_(runtime.loop), reopen_(runtime.loop) {}

    /// Call it each time the connection is made. `done` comes also if the queue cannot be had.
    void open(const io::Callback& done);

private:
    struct Waiting {
        Customer customer;
        Answer answer;
        amqp::PendingAck ack;
    };

    void open_later(const std::string& why);
    void receive(const amqp::Delivery& delivery);
    void send(Waiting waiting);

    Runtime& runtime_;
    amqp::Channel channel_;
    std::vector<Waiting> waiting_;
    io::Timer pause_;
    io::Timer reopen_;
    std::string trouble_;
};

}  // namespace warren::courier
